"""Noise mixing and the synthetic corpus."""
