"""HMM topologies, and the transition model that numbers their arcs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from kaldinat.arrays import Floats, Ints
from kaldinat.errors import UtteranceError
from kaldinat.models.fst import Fst

NO_PDF = -1
_STATES_CHECKED = 20_000


@dataclass(frozen=True)
class HmmState:
    forward_pdf_class: int  # NO_PDF in a state that does not emit
    self_loop_pdf_class: int
    transitions: tuple[tuple[int, float], ...]  # (next state, probability)


Hmm = tuple[HmmState, ...]  # the last state is the final one


@dataclass(frozen=True)
class Topology:
    entries: tuple[Hmm, ...]
    entry_of_phone: Mapping[int, int]

    @property
    def phones(self) -> list[int]:
        return sorted(self.entry_of_phone)

    @property
    def is_hmm(self) -> bool:
        """Whether each state has one pdf for all its arcs."""
        return all(state.forward_pdf_class == state.self_loop_pdf_class for hmm in self.entries for state in hmm)

    def hmm(self, phone: int) -> Hmm:
        return self.entries[self.entry_of_phone[phone]]

    def num_pdf_classes(self, phone: int) -> int:
        return 1 + max(max(state.forward_pdf_class, state.self_loop_pdf_class) for state in self.hmm(phone))


@dataclass(frozen=True, eq=False)
class TransitionModel:
    """A transition state is a row of `tuples`, counted from 0. Transition ids count from 1, as in Kaldi.

    Arrays by id have the length num_ids + 1, and hold 0 or False at index 0.
    """

    topology: Topology
    tuples: Ints  # (states, 4), sorted: phone, HMM state, forward pdf, self-loop pdf
    log_probs: Floats  # (ids + 1,)

    @classmethod
    def untrained(cls, topology: Topology, tuples: Ints) -> "TransitionModel":
        """With the topology's probabilities."""
        arcs = [arc for phone, state in tuples[:, :2].tolist() for arc in topology.hmm(phone)[state].transitions]
        return cls(topology, tuples, np.log([1.0, *(probability for _, probability in arcs)]).astype(np.float32))

    @property
    def num_ids(self) -> int:
        return len(self.log_probs) - 1

    @cached_property
    def num_pdfs(self) -> int:
        return int(self.tuples[:, 2:].max()) + 1

    @cached_property
    def _arcs(self) -> Ints:
        """(5, ids + 1): transition state, next HMM state, whether a self-loop, whether final, and pdf class."""
        rows = [(0, 0, False, False, 0)]
        for index, (phone, number) in enumerate(self.tuples[:, :2].tolist()):
            hmm = self.topology.hmm(phone)
            state = hmm[number]
            for to, _ in state.transitions:
                pdf_class = state.self_loop_pdf_class if to == number else state.forward_pdf_class
                rows.append((index, to, to == number, to == len(hmm) - 1, pdf_class))
        return np.array(rows, np.int32).T.copy()

    @property
    def state_of_id(self) -> Ints:
        """Each id's transition state, as a row of `tuples`."""
        return self._arcs[0]

    @property
    def next_hmm_state_of_id(self) -> Ints:
        return self._arcs[1]

    @property
    def pdf_class_of_id(self) -> Ints:
        return self._arcs[4]

    @cached_property
    def is_self_loop(self) -> NDArray[np.bool_]:
        return self._arcs[2].astype(bool)

    @cached_property
    def is_final(self) -> NDArray[np.bool_]:
        """Whether each id leaves its phone's HMM."""
        return self._arcs[3].astype(bool)

    @cached_property
    def first_id_of_state(self) -> Ints:
        """(states + 1,)"""
        return (1 + np.searchsorted(self.state_of_id[1:], np.arange(len(self.tuples) + 1))).astype(np.int32)

    def _by_id(self, column: int | Ints) -> Ints:
        values = self.tuples[self.state_of_id, column].astype(np.int32)
        values[0] = 0
        return values

    @cached_property
    def phone_of_id(self) -> Ints:
        return self._by_id(0)

    @cached_property
    def pdf_of_id(self) -> Ints:
        return self._by_id(2 + self._arcs[2])

    @cached_property
    def leaving_log_probs(self) -> Floats:
        """(states,): the log-probability of not taking the self-loop."""
        staying = np.zeros(len(self.tuples))
        staying[self.state_of_id[self.is_self_loop]] = np.exp(self.log_probs[self.is_self_loop])
        return np.log(np.maximum(1 - staying, 1e-10))

    def scaled_costs(self, transition_scale: float, self_loop_scale: float) -> Floats:
        """What each id adds to a graph's cost. Staying or leaving takes one scale, and where to go the other."""
        staying_or_leaving = np.where(self.is_self_loop, self.log_probs, self.leaving_log_probs[self.state_of_id])
        costs = -self_loop_scale * staying_or_leaving - transition_scale * (self.log_probs - staying_or_leaving)
        costs[0] = 0
        return costs.astype(np.float32)

    def check_ids(self, ids: Ints) -> None:
        """Refuse an utterance whose alignment or posteriors name transitions that do not exist."""
        if len(ids) and not 1 <= ids.min() <= ids.max() <= self.num_ids:
            raise UtteranceError(f"it has transition ids outside 1 to {self.num_ids}; align it with this model")

    @cached_property
    def _has_inner_states_without_pdf(self) -> bool:
        return any(state.forward_pdf_class == NO_PDF for hmm in self.topology.entries for state in hmm[:-1])

    def can_be_path(self, first: Ints, second: Ints) -> bool:
        """Whether each forward transition of `second` can come after that of `first`. Ids of another tree cannot."""
        if self._has_inner_states_without_pdf:
            return True  # such states lie between the two
        states = self.tuples[self.state_of_id[second], 1]
        within = (states == self.next_hmm_state_of_id[first]) & (self.phone_of_id[first] == self.phone_of_id[second])
        return bool(np.where(self.is_final[first], states == 0, within).all())

    def check_alignment(self, alignment: Ints, num_frames: int | None = None) -> None:
        """Raise UtteranceError unless it is a path through these HMMs, of `num_frames` if that is given."""
        if num_frames not in (None, len(alignment)):
            raise UtteranceError(f"it has {num_frames} frames but its alignment has {len(alignment)}; align it again")
        self.check_ids(alignment)
        forward = alignment[~self.is_self_loop[alignment]]
        if not self.can_be_path(forward[:-1], forward[1:]):
            raise UtteranceError("its alignment is no path through this model's HMMs; align it with this model")

    def fits_graph(self, graph: Fst) -> bool:
        """By the graph's first states. Its labels must be ids of this model."""
        offsets = graph.offsets[: _STATES_CHECKED + 1]
        labels = graph.ilabels[: offsets[-1]]
        sources = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        forward = np.flatnonzero((labels > 0) & ~self.is_self_loop[labels])
        entering = np.zeros(len(offsets), np.int32)
        entering[np.minimum(graph.next_states[forward], len(offsets) - 1)] = labels[forward]
        forward = forward[entering[sources[forward]] > 0]
        return self.can_be_path(entering[sources[forward]], labels[forward])
