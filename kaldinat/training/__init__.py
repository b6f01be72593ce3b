"""Accumulate, sum and update."""
