"""One module per twin of a Kaldi program."""
