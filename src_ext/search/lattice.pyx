"""Sweeps over a lattice, whose arcs lead to higher states and at last to the end, which has no arcs."""

from collections import namedtuple

from libc.math cimport INFINITY, exp, fabs, isfinite, log1p
from libc.stdint cimport int64_t
from libc.string cimport memset

include "graphs.pxi"

Determinized = namedtuple("Determinized", "arcs ids end beam")

cdef extern from "determinize.h" nogil:
    ctypedef struct Input:
        int num_states
        const int *offsets
        const int *next_states
        const int *words
        const int *id_offsets
        const int *ids
        const float *acoustic_costs
        const double *costs
        const double *to_end
    ctypedef struct Items:
        void *at
        int64_t size
    ctypedef struct Determinizer:
        Input input
        double delta
        Items subsets, arcs, output_ids
    bint run_determinizer "determinize"(Determinizer *determinizer, double *beam, int64_t max_bytes)
    void determinizer_free(Determinizer *determinizer)

OUTPUT_ARC = np.dtype(
    [("source", "i4"), ("target", "i4"), ("word", "i4"), ("num_ids", "i4"), ("total", "f8"), ("acoustic", "f8")]
)

cdef enum:
    UNSEEN, OPEN, DEAD, USEFUL


cdef int require_lattice(const int[::1] offsets, const int[::1] next_states, Py_ssize_t num_costs) except -1:
    cdef int s, a
    require_arcs(offsets, next_states, offsets.shape[0])
    cdef bint valid = num_costs == next_states.shape[0]
    for s in range(offsets.shape[0] - 1):
        valid &= offsets[s] < offsets[s + 1]
        for a in range(offsets[s], offsets[s + 1]):
            valid &= next_states[a] > s
    if not valid:
        raise ValueError("kernel called with a lattice that is unsorted, has a dead end, or lacks costs")
    return 0


def useful_states_in_order(const int[::1] offsets, const int[::1] next_states, int start):
    """The states on paths from `start` to the last state, sorted so that arcs lead on. None if there is a cycle."""
    cdef int count = offsets.shape[0] - 1, end = count - 1, depth = 0, first = count, s, a, target
    require_arcs(offsets, next_states, count)
    if not 0 <= start < count:
        raise ValueError("kernel called with a start that is no state")
    order, status = np.empty(count, np.int32), np.full(count, UNSEEN, np.uint8)
    cdef int[::1] ordered = order, stack = np.empty(count, np.int32), cursors = np.array(offsets)
    cdef unsigned char[::1] seen = status
    cdef bint cyclic = False, ascending = True, useful
    with nogil:
        stack[0], seen[start] = start, OPEN
        while depth >= 0 and not cyclic:
            s = stack[depth]
            if cursors[s] < offsets[s + 1]:
                target = next_states[cursors[s]]
                cursors[s] += 1
                ascending &= target > s
                cyclic = seen[target] == OPEN
                if seen[target] == UNSEEN:
                    depth += 1
                    stack[depth], seen[target] = target, OPEN
                continue
            useful = s == end
            for a in range(offsets[s], offsets[s + 1]):
                useful |= seen[next_states[a]] == USEFUL
            seen[s] = USEFUL if useful else DEAD
            if useful:
                first -= 1
                ordered[first] = s
            depth -= 1
    if cyclic:
        return None
    return np.flatnonzero(status == USEFUL).astype(np.int32) if ascending else order[first:]


cdef inline double combined(double a, double b, bint summed) noexcept nogil:
    """The cost of either of two ways: the lesser, or that of their summed probabilities."""
    cdef double least = a if a < b else b
    return least - log1p(exp(-fabs(a - b))) if summed and fabs(a - b) < 36 else least


def costs_from_start(const int[::1] offsets, const int[::1] next_states, const double[::1] costs, bint summed):
    """(states + 1,) the cost of reaching each state, and the end: by the best path, or by all if `summed`."""
    require_lattice(offsets, next_states, costs.shape[0])
    result = np.full(offsets.shape[0], np.inf)
    cdef double[::1] forward = result
    cdef int s, a
    with nogil:
        forward[0] = 0
        for s in range(offsets.shape[0] - 1):
            for a in range(offsets[s], offsets[s + 1]):
                forward[next_states[a]] = combined(forward[s] + costs[a], forward[next_states[a]], summed)
    return result


def costs_to_end(const int[::1] offsets, const int[::1] next_states, const double[::1] costs, bint summed):
    """(states + 1,) the cost of going on from each state to the end."""
    require_lattice(offsets, next_states, costs.shape[0])
    result = np.zeros(offsets.shape[0])
    cdef double[::1] backward = result
    cdef double cost
    cdef int s, a
    with nogil:
        for s in range(offsets.shape[0] - 2, -1, -1):
            cost = INFINITY
            for a in range(offsets[s], offsets[s + 1]):
                cost = combined(costs[a] + backward[next_states[a]], cost, summed)
            backward[s] = cost
    return result


def best_arcs(const int[::1] offsets, const int[::1] next_states, const double[::1] costs):
    """The arcs of the cheapest path, in order."""
    cdef const double[::1] backward = costs_to_end(offsets, next_states, costs, False)
    path = np.empty(offsets.shape[0], np.int32)
    cdef int[::1] arcs = path
    cdef int s = 0, count = 0, a, best
    with nogil:
        while s < offsets.shape[0] - 1:
            best = offsets[s]
            for a in range(best + 1, offsets[s + 1]):
                if costs[a] + backward[next_states[a]] < costs[best] + backward[next_states[best]]:
                    best = a
            arcs[count] = best
            count += 1
            s = next_states[best]
    return path[:count]


def determinize(
    const int[::1] offsets, const int[::1] next_states, const int[::1] words, const double[::1] costs,
    const float[::1] acoustic_costs, const int[::1] id_offsets, const int[::1] ids, double beam, double delta,
    int64_t max_bytes,
):
    """(arcs, their ids, a number above every state's, the beam reached). The start is 0 and the end is -1."""
    cdef const double[::1] to_end = costs_to_end(offsets, next_states, costs, False)
    cdef Py_ssize_t count = next_states.shape[0]
    require_groups(id_offsets, ids.shape[0])
    if not (count and words.shape[0] == acoustic_costs.shape[0] == id_offsets.shape[0] - 1 == count
            and np.min(words) >= 0 and isfinite(to_end[0])):
        raise ValueError("kernel called with a lattice that has no path, or whose arrays disagree")
    cdef Determinizer work
    cdef bint done
    memset(&work, 0, sizeof(work))
    work.input = Input(
        offsets.shape[0] - 1, &offsets[0], &next_states[0], &words[0], &id_offsets[0], &ids[0], &acoustic_costs[0],
        &costs[0], &to_end[0],
    )
    work.delta = delta
    try:
        with nogil:
            done = run_determinizer(&work, &beam, max_bytes)
        require_memory(done)
        arcs = copied(work.arcs.at, work.arcs.size, OUTPUT_ARC)
        arc_ids = copied(work.output_ids.at, work.output_ids.size, np.int32)
        return Determinized(arcs, arc_ids, work.subsets.size, beam)
    finally:
        determinizer_free(&work)
