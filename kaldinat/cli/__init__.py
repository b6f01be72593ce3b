"""Argument parsing and logging for the programs and the kaldinat command."""
