"""Graphs, alignment, decoding and lattices."""
