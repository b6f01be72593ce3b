"""Steps that make data, lang and graph directories."""
