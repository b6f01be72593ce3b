"""Kaldi's directories as objects, and the directory that a step writes."""
