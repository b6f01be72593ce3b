"""Noise compensation and noise adaptive training for Kaldi models."""

__version__ = "0.1.0"
