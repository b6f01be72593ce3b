"""Recordings with plain transcripts, as people have them, with no Kaldi directories."""
