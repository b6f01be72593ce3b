from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaldinat.arrays import Floats, Ints

class Determinized(NamedTuple):
    arcs: NDArray[np.void]
    ids: Ints
    end: int
    beam: float

def useful_states_in_order(offsets: Ints, next_states: Ints, start: int) -> Ints | None: ...
def costs_from_start(offsets: Ints, next_states: Ints, costs: Floats, summed: bool) -> Floats: ...
def costs_to_end(offsets: Ints, next_states: Ints, costs: Floats, summed: bool) -> Floats: ...
def best_arcs(offsets: Ints, next_states: Ints, costs: Floats) -> Ints: ...
def determinize(
    offsets: Ints,
    next_states: Ints,
    words: Ints,
    costs: Floats,
    acoustic_costs: Floats,
    id_offsets: Ints,
    ids: Ints,
    beam: float,
    delta: float,
    max_bytes: int,
) -> Determinized: ...
