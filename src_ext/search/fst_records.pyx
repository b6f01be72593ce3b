"""Parses the states of an OpenFst vector FST, whose records have no fixed size."""

from collections import namedtuple

from libc.stdint cimport int64_t
from libc.stdlib cimport free

include "graphs.pxi"

Records = namedtuple("Records", "states arcs final_ids arc_ids")

cdef extern from "growable.h":
    ctypedef struct IntArray:
        int *at
        int64_t size
    bint RESERVE(IntArray array, int64_t count)

cdef enum:
    MOST_WORDS_A_READ = 1 << 18


cdef class Parser:
    """Never reads past the FST, as an archive goes on after it, and holds only what has truly arrived."""

    cdef object read
    cdef bytes chunk
    cdef const char *position
    cdef int64_t available  # words left in the chunk
    cdef int64_t promised  # words that must follow the chunk, by the counts seen so far
    cdef IntArray states, arcs, final_ids, arc_ids

    def __dealloc__(self):
        free(self.states.at)
        free(self.arcs.at)
        free(self.final_ids.at)
        free(self.arc_ids.at)

    cdef int take(self, IntArray *target, int64_t words) except -1:
        cdef int64_t count
        while words:
            if not self.available:
                count = min(self.promised, <int64_t>MOST_WORDS_A_READ)
                self.chunk = bytes(self.read(4 * count))
                if not count or len(self.chunk) != 4 * count:
                    raise ValueError("it is cut off")
                self.position, self.available = self.chunk, count
                self.promised -= count
            count = min(words, self.available)
            require_memory(RESERVE(target[0], count))
            memcpy(target.at + target.size, self.position, 4 * count)
            target.size += count
            self.position += 4 * count
            self.available -= count
            words -= count
        return 0

    cdef int take_weight(self, IntArray *target, int floats, IntArray *ids) except -1:
        self.take(target, floats + (ids != NULL))
        if ids == NULL:
            return 0
        cdef int length = target.at[target.size - 1]
        if not 0 <= length < 1 << 28:
            raise ValueError(f"a weight claims {length} transition ids")
        self.promised += length
        return self.take(ids, length)


def read_states(read, int num_states, int floats, bint has_ids):
    """A weight is `floats` numbers and then, with `has_ids`, a count and that many ids. `read(n)` gives n bytes.

    Returns int32 arrays: a row (weight, arcs, 0) for each state, a row (input, output, weight, next state) for
    each arc, the ids of the final weights, and those of the arcs. Raises ValueError on a damaged file.
    """
    if num_states < 0 or not 1 <= floats <= 2:
        raise ValueError("kernel called with sizes out of range")
    cdef Parser parser = Parser()
    cdef int weight = floats + has_ids, num_arcs, _state, _arc
    parser.read, parser.promised = read, <int64_t>num_states * (weight + 2)
    for _state in range(num_states):
        parser.take_weight(&parser.states, floats, &parser.final_ids if has_ids else NULL)
        parser.take(&parser.states, 2)
        num_arcs = parser.states.at[parser.states.size - 2]
        if not 0 <= num_arcs < 1 << 28 or parser.states.at[parser.states.size - 1]:
            raise ValueError("a state claims an impossible number of arcs")
        parser.promised += <int64_t>num_arcs * (weight + 3)
        for _arc in range(num_arcs):
            parser.take(&parser.arcs, 2)
            parser.take_weight(&parser.arcs, floats, &parser.arc_ids if has_ids else NULL)
            parser.take(&parser.arcs, 1)
    return Records(
        copied(parser.states.at, parser.states.size, np.int32).reshape(-1, weight + 2),
        copied(parser.arcs.at, parser.arcs.size, np.int32).reshape(-1, weight + 3),
        copied(parser.final_ids.at, parser.final_ids.size, np.int32),
        copied(parser.arc_ids.at, parser.arc_ids.size, np.int32),
    )
