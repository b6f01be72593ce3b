"""From a lattice of all paths to one with the best path of each word sequence, or of each phone sequence."""

import sys
from dataclasses import replace

import numpy as np

from kaldinat._kernels import lattice as kernel
from kaldinat.models.fst import Lattice, offsets_of
from kaldinat.models.transitions import TransitionModel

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


def determinize_phones(
    lattice: Lattice, transitions: TransitionModel, acoustic_scale: float, beam: float, delta: float, max_mem: int
) -> Lattice:
    """Keeps every pronunciation and optional silence within the beam, as Kaldi's --word-determinize=false does.

    Each arc of `lattice` has at most one id. An arc that leaves a phone's first state is labelled with the phone too.
    """
    is_first_state = transitions.tuples[transitions.state_of_id, 1] == 0
    marks = np.where(is_first_state & ~transitions.is_self_loop, transitions.phone_of_id, 0)
    base = int(marks.max()) + 1
    labels = lattice.words.astype(np.int64) * base
    labels[lattice.arc_of_id] += marks[lattice.ids]
    distinct, numbers = np.unique(np.append(labels, 0), return_inverse=True)  # they fit 32 bits, and 0 stays 0
    result, _ = determinize(replace(lattice, words=numbers[:-1].astype(np.int32)), acoustic_scale, beam, delta, max_mem)
    return replace(result, words=(distinct[result.words] // base).astype(np.int32), compact=True)
