"""The passes over a data directory that several steps share."""
