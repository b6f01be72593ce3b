"""From a lattice of all paths to one with the best path of each word sequence."""

import sys

import numpy as np

from kaldinat._kernels import lattice as kernel
from kaldinat.models.fst import Lattice, offsets_of

# Allowed beyond max_mem, as a long utterance needs more even where it has no alternatives.
_BYTES_PER_INPUT_ARC = 64


def determinize(
    lattice: Lattice, acoustic_scale: float, beam: float, delta: float, max_mem: int
) -> tuple[Lattice, float]:
    """Keeps every word sequence within the beam. Also returns that beam, narrowed if `max_mem` bytes were too few."""
    max_bytes = max_mem + _BYTES_PER_INPUT_ARC * lattice.num_arcs if 0 < max_mem < 2**62 else sys.maxsize
    arrays = lattice.offsets, lattice.next_states, lattice.words, lattice.costs(acoustic_scale), lattice.acoustic_costs
    arcs, ids, end, beam = kernel.determinize(*arrays, lattice.id_offsets, lattice.ids, beam, delta, max_bytes)
    targets = np.where(arcs["target"] < 0, end, arcs["target"])
    costs = arcs["total"] - acoustic_scale * arcs["acoustic"], arcs["acoustic"]  # graph, acoustic
    offsets = offsets_of(arcs["num_ids"])
    return Lattice.from_arcs(0, end, arcs["source"], targets, arcs["word"], costs, offsets, ids), beam
