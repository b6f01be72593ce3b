"""Distortions, the mismatch function, and models compensated for them."""
