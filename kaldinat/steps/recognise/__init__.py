"""Steps that apply a model to data."""
