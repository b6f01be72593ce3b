"""Beam search over a graph, fed with blocks of log-likelihoods."""

from collections import namedtuple

from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free, malloc

import threading

include "graphs.pxi"

Paths = namedtuple("Paths", "links best reached_final")

cdef extern from "beam_search.h" nogil:
    ctypedef struct Arc:
        int column, next
        float weight
        int original
    ctypedef struct State:
        int first_arc, first_epsilon, depth, token
    ctypedef struct CGraph "Graph":
        State *states
        Arc *arcs
        const float *finals
        int num_depths
    ctypedef struct Token:
        int state
    ctypedef struct Items:
        void *at
        int64_t size
    ctypedef struct Trellis:
        Items links
    ctypedef struct CSearch "Search":
        CGraph graph
        float acoustic_scale, beam, beam_delta, lattice_beam
        int max_active, min_active
        int64_t max_links
        Trellis trellis
        Items tokens
    void trellis_prune(Trellis *trellis, int64_t live, float beam)
    void trellis_keep_best_links(Trellis *trellis)
    bint search_start(CSearch *search, int start)
    bint search_advance(CSearch *search, const float *loglikes, int64_t frames, int64_t columns)
    bint search_finish(CSearch *search, int *reached_final)
    void search_free(CSearch *search)

LINK = np.dtype([("source", "i4"), ("target", "i4"), ("arc", "i4"), ("cost", "f4"), ("loglike", "f4")])


cdef class Graph:
    """A graph laid out for the search. Label i reads column columns[i] and costs extra_costs[i] more."""

    cdef CGraph graph
    cdef const float[::1] finals
    cdef int start
    cdef object lock  # the states hold scratch, so searches take turns
    cdef readonly int num_columns
    cdef readonly bint has_epsilon_cycle

    def __cinit__(
        self, int start, const float[::1] finals, const int[::1] offsets, const int[::1] ilabels,
        const float[::1] weights, const int[::1] next_states, const int[::1] columns, const float[::1] extra_costs,
    ):
        cdef Py_ssize_t a, num_states = finals.shape[0], num_arcs = next_states.shape[0]
        require_arcs(offsets, next_states, num_states)
        if not (offsets.shape[0] == num_states + 1 and ilabels.shape[0] == weights.shape[0] == num_arcs
                and columns.shape[0] == extra_costs.shape[0] and 0 <= start < num_states):
            raise ValueError("kernel called with a graph whose arrays disagree")
        for a in range(num_arcs):
            if ilabels[a]:
                if not (0 < ilabels[a] < columns.shape[0] and 0 <= columns[ilabels[a]] < 1 << 30):
                    raise ValueError(f"kernel called with label {ilabels[a]}, which has no column")
                self.num_columns = max(self.num_columns, columns[ilabels[a]] + 1)
        self.start, self.finals, self.lock = start, finals, threading.Lock()
        self.graph.finals = &finals[0]
        self.graph.states = <State *>calloc(num_states + 1, sizeof(State))
        self.graph.arcs = <Arc *>malloc((num_arcs + 1) * sizeof(Arc))
        require_memory(self.graph.states != NULL and self.graph.arcs != NULL)
        cdef int[::1] queue = np.empty(num_states, np.int32)
        cdef int s, label, count = 0
        with nogil:
            for s in range(num_states):
                self.graph.states[s].first_arc = count
                for a in range(offsets[s], offsets[s + 1]):
                    label = ilabels[a]
                    if label:
                        self.graph.arcs[count] = Arc(columns[label], next_states[a], weights[a] + extra_costs[label], a)
                        count += 1
                self.graph.states[s].first_epsilon = count
                for a in range(offsets[s], offsets[s + 1]):
                    if not ilabels[a]:
                        self.graph.arcs[count] = Arc(0, next_states[a], weights[a], a)
                        self.graph.states[next_states[a]].token += 1
                        count += 1
            self.graph.states[num_states].first_arc = count
            self.measure_depths(queue)

    cdef void measure_depths(self, int[::1] queue) noexcept nogil:
        """Kahn's ordering of the epsilon arcs. On entry, `token` counts those into each state."""
        cdef State *states = self.graph.states
        cdef State *target
        cdef int s, a, done = 0, count = 0
        for s in range(queue.shape[0]):
            if not states[s].token:
                queue[count] = s
                count += 1
        while done < count:
            s = queue[done]
            done += 1
            for a in range(states[s].first_epsilon, states[s + 1].first_arc):
                target = &states[self.graph.arcs[a].next]
                target.depth = max(target.depth, states[s].depth + 1)
                target.token -= 1
                if not target.token:
                    queue[count] = self.graph.arcs[a].next
                    count += 1
            if states[s].first_epsilon == states[s + 1].first_arc:
                states[s].depth = -1
            states[s].token = -1
            self.graph.num_depths = max(self.graph.num_depths, states[s].depth + 1)
        self.has_epsilon_cycle = count < queue.shape[0]

    def __dealloc__(self):
        free(self.graph.states)
        free(self.graph.arcs)


cdef inline int enqueue(State *states, int state, int *queue, int count) noexcept nogil:
    if states[state].token >= 0:
        return count
    states[state].token, queue[count] = 0, state
    return count + 1


cdef class Search:
    """One utterance's search. A lattice beam of 0 keeps the best path alone."""

    cdef CSearch search
    cdef Graph graph

    def __cinit__(
        self, Graph graph not None, float acoustic_scale, float beam, float beam_delta, int max_active, int min_active,
        float lattice_beam, int64_t max_links,
    ):
        if graph.has_epsilon_cycle or not (beam > 0 and 0 <= min_active <= max_active and lattice_beam >= 0):
            raise ValueError("kernel called with an epsilon cycle, or with limits out of range")
        self.graph = graph
        self.search.graph = graph.graph
        self.search.acoustic_scale = acoustic_scale
        self.search.beam, self.search.beam_delta = beam, beam_delta
        self.search.max_active, self.search.min_active = max_active, min_active
        # An infinite beam would keep the dead ends, whose excess is infinite.
        self.search.lattice_beam, self.search.max_links = min(lattice_beam, 1e10), max_links
        with graph.lock:
            self.check(search_start(&self.search, graph.start))

    def __dealloc__(self):
        search_free(&self.search)

    cdef int check(self, bint enough_memory) except -1:
        if not enough_memory:
            self.search.tokens.size = 0
        return require_memory(enough_memory)

    @property
    def lattice_beam(self):
        """Narrower than was asked if the trellis outgrew max_links."""
        return self.search.lattice_beam

    @property
    def num_links(self):
        return self.search.trellis.links.size

    def advance(self, const float[:, ::1] loglikes):
        cdef bint done
        if loglikes.shape[1] < self.graph.num_columns:
            raise ValueError(f"kernel called with {loglikes.shape[1]} columns, not {self.graph.num_columns}")
        with self.graph.lock:
            with nogil:
                done = search_advance(&self.search, &loglikes[0, 0], loglikes.shape[0], loglikes.shape[1])
            self.check(done)

    def columns_within(self, int frames):
        """A mask of the columns that the next `frames` frames can read. It suits a narrow graph, as of one transcript."""
        mask = np.zeros(self.graph.num_columns, np.uint8)
        cdef unsigned char[::1] wanted = mask
        cdef State *states = self.search.graph.states
        cdef Arc *arcs = self.search.graph.arcs
        cdef int[::1] queue = np.empty(self.graph.finals.shape[0], np.int32)
        cdef int k, a, frame, done = 0, count = self.search.tokens.size, end
        with self.graph.lock, nogil:  # breadth first, with `token` as the mark
            for k in range(count):
                queue[k] = (<Token *>self.search.tokens.at)[k].state
                states[queue[k]].token = 0
            for frame in range(frames):
                k = done
                while k < count:
                    for a in range(states[queue[k]].first_epsilon, states[queue[k] + 1].first_arc):
                        count = enqueue(states, arcs[a].next, &queue[0], count)
                    k += 1
                end = count
                for k in range(done, end):
                    for a in range(states[queue[k]].first_arc, states[queue[k]].first_epsilon):
                        wanted[arcs[a].column] = 1
                        count = enqueue(states, arcs[a].next, &queue[0], count)
                done = end
            for k in range(count):
                states[queue[k]].token = -1
        return mask

    def finish(self):
        """(links, those of the best path, whether it ends in a final state), or None if no path lives.

        Among the links, node 0 is the start and the last target is the end.
        """
        cdef int reached_final
        cdef bint done
        with self.graph.lock:
            if not self.search.tokens.size:
                return None
            with nogil:
                done = search_finish(&self.search, &reached_final)
            self.check(done)
        cdef Trellis *trellis = &self.search.trellis
        if not trellis.links.size:  # infinite log-likelihoods can leave tokens with no path to them
            return None
        links = copied(trellis.links.at, trellis.links.size, LINK)
        trellis_keep_best_links(trellis)
        trellis_prune(trellis, 1, 0)
        return Paths(links, copied(trellis.links.at, trellis.links.size, LINK), bool(reached_final))
