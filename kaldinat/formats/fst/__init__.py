"""Files of graphs, lattices and language models."""

from kaldinat.aliases import old_names

__getattr__ = old_names(__name__)
