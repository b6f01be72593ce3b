"""The M-step of an SGMM system."""
