"""Models as arrays, with no I/O."""
