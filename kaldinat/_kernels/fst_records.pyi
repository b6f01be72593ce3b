from collections.abc import Callable
from typing import NamedTuple

from kaldinat.arrays import Ints

class Records(NamedTuple):
    states: Ints
    arcs: Ints
    final_ids: Ints
    arc_ids: Ints

def read_states(read: Callable[[int], bytes], num_states: int, floats: int, has_ids: bool) -> Records: ...
