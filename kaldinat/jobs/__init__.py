"""Runs a pass over the data as several jobs."""
