# Included by each module that uses both_paths.h, after its own `cdef extern` block.
import os

cdef extern from *:
    bint use_avx2
    bint has_avx2()


def select_path(bint avx2):
    """Ask for the AVX2 or the portable path; returns whether AVX2 is now in use."""
    global use_avx2
    use_avx2 = avx2 and has_avx2()
    return use_avx2


cdef int require(bint condition, str what) except -1:
    if not condition:
        raise ValueError(f"kernel called with {what}")
    return 0


cdef int require_indices(const int[::1] indices, Py_ssize_t limit, str what) except -1:
    cdef Py_ssize_t k
    for k in range(indices.shape[0]):
        if not 0 <= indices[k] < limit:
            raise ValueError(f"kernel called with {what} {indices[k]}, outside 0 to {limit - 1}")
    return 0


cdef int require_offsets(const int[::1] offsets, Py_ssize_t limit) except -1:
    cdef Py_ssize_t k, count = offsets.shape[0]
    require(count > 0 and offsets[0] == 0 and offsets[count - 1] <= limit, "offsets beyond their array")
    for k in range(count - 1):
        require(offsets[k] < offsets[k + 1], "offsets that do not ascend")
    return 0


select_path(os.environ.get("KALDINAT_SIMD") != "portable")
