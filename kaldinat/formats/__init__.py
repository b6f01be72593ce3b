"""Kaldi's files and tables."""
