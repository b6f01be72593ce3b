"""Stages that work on whole data, lang and experiment directories."""
