"""The compensator of SGMMs."""

from kaldinat.aliases import old_names

__getattr__ = old_names(__name__)
