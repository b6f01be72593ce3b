# Shared by the modules that work on arcs grouped by state.
from libc.string cimport memcpy

import numpy as np


cdef int require_groups(const int[::1] offsets, Py_ssize_t total) except -1:
    """Groups may be empty, and together they cover an array of `total` items."""
    cdef Py_ssize_t k, count = offsets.shape[0]
    cdef bint valid = count > 0 and offsets[0] == 0 and offsets[count - 1] == total
    for k in range(count - 1):
        valid &= offsets[k] <= offsets[k + 1]
    if not valid:
        raise ValueError("kernel called with offsets that do not divide their array")
    return 0


cdef int require_arcs(const int[::1] offsets, const int[::1] next_states, Py_ssize_t limit) except -1:
    cdef Py_ssize_t k
    require_groups(offsets, next_states.shape[0])
    for k in range(next_states.shape[0]):
        if not 0 <= next_states[k] < limit:
            raise ValueError(f"kernel called with an arc to state {next_states[k]}, outside 0 to {limit - 1}")
    return 0


cdef int require_memory(bint enough) except -1:
    if not enough:
        raise MemoryError
    return 0


cdef copied(const void *items, Py_ssize_t count, dtype):
    result = np.empty(count, dtype)
    cdef unsigned char[::1] target = result.view(np.uint8)
    if count:
        memcpy(&target[0], items, target.shape[0])
    return result
