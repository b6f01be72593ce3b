"""Makes the graphs of training and decoding."""
