"""The M-step of a GMM system."""
