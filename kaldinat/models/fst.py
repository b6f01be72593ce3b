"""Decoding graphs and lattices, as arrays of arcs grouped by the state that they leave."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from kaldinat._kernels.lattice import useful_states_in_order
from kaldinat.arrays import Floats, Ints
from kaldinat.errors import KaldinatError
from kaldinat.models.gmm import concatenated_ranges, offsets_of


def _owners(offsets: Ints) -> Ints:
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def _group(sources: Ints, num_states: int) -> tuple[Ints, Ints]:
    """The order that groups arcs by state, and the offsets of the groups."""
    return np.argsort(sources, kind="stable"), offsets_of(np.bincount(sources, minlength=num_states))


@dataclass(frozen=True, eq=False)
class Fst:
    """A transducer over the tropical semiring. State s owns arcs offsets[s] to offsets[s + 1]; label 0 is epsilon."""

    start: int  # -1 if there are no states
    finals: Floats  # (states,) float32; inf where not final
    offsets: Ints  # (states + 1,) int32
    ilabels: Ints  # (arcs,) int32
    olabels: Ints  # (arcs,) int32
    weights: Floats  # (arcs,) float32
    next_states: Ints  # (arcs,) int32

    @classmethod
    def from_arcs(
        cls,
        start: int,
        finals: ArrayLike,
        sources: ArrayLike,
        ilabels: ArrayLike,
        olabels: ArrayLike,
        weights: ArrayLike,
        next_states: ArrayLike,
    ) -> "Fst":
        """From arcs in any order."""
        finals = np.asarray(finals, np.float32)
        order, offsets = _group(np.asarray(sources, np.int32), len(finals))
        inputs, outputs, targets = (np.asarray(column, np.int32)[order] for column in (ilabels, olabels, next_states))
        return cls(start, finals, offsets, inputs, outputs, np.asarray(weights, np.float32)[order], targets)

    @property
    def num_states(self) -> int:
        return len(self.finals)

    @property
    def num_arcs(self) -> int:
        return len(self.ilabels)

    @property
    def sources(self) -> Ints:
        """(arcs,) the state that each arc leaves."""
        return _owners(self.offsets)

    def wordless_labels(self) -> Ints:
        """The input labels on the paths from the start to a final state that have no output."""
        reached = np.zeros(self.num_states, bool)
        frontier = np.array([self.start])
        steps = []  # (3, arcs) each: the sources, targets and input labels of arcs without a word
        while len(frontier):
            reached[frontier] = True
            arcs, offsets = concatenated_ranges(self.offsets, frontier)
            step = np.array([frontier[_owners(offsets)], self.next_states[arcs], self.ilabels[arcs]])
            steps.append(step[:, self.olabels[arcs] == 0])
            targets = steps[-1][1]
            frontier = np.unique(targets[~reached[targets]])
        sources, targets, labels = np.hstack(steps)
        ending = np.isfinite(self.finals)
        while len(more := sources[ending[targets] & ~ending[sources]]):
            ending[more] = True
        return np.unique(labels[ending[targets] & (labels > 0)])

    def careful(self) -> "Fst":
        """Kaldi's --careful: the graph, then optionally a copy of it with no way out.

        Speech beyond the end of the transcript gets lost in the copy, so that the alignment fails.
        """
        count = self.num_states
        junction = 2 * count  # the only final state: the graph's ends lead to it, and it leads to the copy
        ends = np.flatnonzero(np.isfinite(self.finals))
        return Fst.from_arcs(
            self.start,
            np.append(np.full(junction, np.inf), 0),
            np.concatenate([self.sources, self.sources + count, ends, [junction]]),
            np.concatenate([self.ilabels, self.ilabels, np.zeros_like(ends), [0]]),
            np.concatenate([self.olabels, self.olabels, np.zeros_like(ends), [0]]),
            np.concatenate([self.weights, self.weights, self.finals[ends], [0]]),
            np.concatenate(
                [self.next_states, self.next_states + count, np.full_like(ends, junction), [self.start + count]]
            ),
        )


@dataclass(frozen=True, eq=False)
class Lattice:
    """Paths from state 0 to the end, whose number is `num_states`. Every arc leads to a higher number.

    An arc to the end is what Kaldi calls a final weight: it has no word, and a state has at most one.
    Arc a spends one frame on each of ids[id_offsets[a]:id_offsets[a + 1]].
    """

    offsets: Ints  # (states + 1,) int32
    next_states: Ints  # (arcs,) int32
    words: Ints  # (arcs,) int32; 0 for none
    graph_costs: Floats  # (arcs,) float32
    acoustic_costs: Floats  # (arcs,) float32, unscaled
    id_offsets: Ints  # (arcs + 1,) int32
    ids: Ints  # int32 transition ids
    compact: bool = True  # if not, an arc has at most one id, and Kaldi's name is Lattice, not CompactLattice

    @classmethod
    def from_arcs(
        cls,
        start: int,
        end: int,
        sources: Ints,
        next_states: Ints,
        words: Ints,
        costs: tuple[Floats, Floats],
        id_offsets: Ints,
        ids: Ints,
        compact: bool = True,
    ) -> "Lattice":
        """From arcs in any order between states 0 to `end`, with (graph, acoustic) costs. Dead ends are dropped."""
        order, offsets = _group(sources, end + 1)
        states = useful_states_in_order(offsets, next_states[order], start)
        if states is None:
            raise KaldinatError("A lattice has a cycle: give lattices that a decoder wrote")
        numbers = np.full(end + 1, -1, np.int32)
        numbers[states] = np.arange(len(states))
        kept = order[concatenated_ranges(offsets, states)[0]]
        kept = kept[numbers[next_states[kept]] >= 0]
        members, kept_id_offsets = concatenated_ranges(id_offsets, kept)
        offsets = offsets_of(np.bincount(numbers[sources[kept]], minlength=len(states))[:-1])
        graph, acoustic = (cost[kept].astype(np.float32, copy=False) for cost in costs)
        targets = numbers[next_states[kept]]
        return cls(offsets, targets, words[kept], graph, acoustic, kept_id_offsets, ids[members], compact)

    @property
    def num_states(self) -> int:
        return len(self.offsets) - 1

    @property
    def num_arcs(self) -> int:
        return len(self.words)

    @cached_property
    def sources(self) -> Ints:
        return _owners(self.offsets)

    @cached_property
    def arc_of_id(self) -> Ints:
        """(ids,) the arc that each of `ids` lies on."""
        return _owners(self.id_offsets)

    def costs(self, acoustic_scale: float) -> Floats:
        """(arcs,) float64: graph plus scaled acoustic."""
        return self.graph_costs + np.float64(acoustic_scale) * self.acoustic_costs
