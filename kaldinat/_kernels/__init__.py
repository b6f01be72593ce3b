"""Compiled from src_ext/."""
