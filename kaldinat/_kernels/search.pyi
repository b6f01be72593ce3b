from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaldinat.arrays import Floats, Ints

class Paths(NamedTuple):
    links: NDArray[np.void]
    best: NDArray[np.void]
    reached_final: bool

class Graph:
    num_columns: int
    has_epsilon_cycle: bool
    def __init__(
        self,
        start: int,
        finals: Floats,
        offsets: Ints,
        ilabels: Ints,
        weights: Floats,
        next_states: Ints,
        columns: Ints,
        extra_costs: Floats,
    ) -> None: ...

class Search:
    lattice_beam: float
    num_links: int
    def __init__(
        self,
        graph: Graph,
        acoustic_scale: float,
        beam: float,
        beam_delta: float,
        max_active: int,
        min_active: int,
        lattice_beam: float,
        max_links: int,
    ) -> None: ...
    def advance(self, loglikes: Floats) -> None: ...
    def columns_within(self, frames: int) -> NDArray[np.uint8]: ...
    def finish(self) -> Paths | None: ...
