from collections.abc import Callable

from kaldinat.arrays import Ints

def read_states(
    read: Callable[[int], bytes], num_states: int, floats: int, has_ids: bool
) -> tuple[Ints, Ints, Ints, Ints]: ...
