"""Steps that check inputs and show results."""
