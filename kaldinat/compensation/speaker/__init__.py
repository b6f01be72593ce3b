"""Adaptation of a compensated model to each speaker, by a transform of its pseudo-clean means."""

from kaldinat.aliases import old_names

__getattr__ = old_names(__name__)
