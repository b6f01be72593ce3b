"""From a graph of phones in context to a graph of transition ids: the H of HCLG, and its self-loops."""

from collections.abc import Sequence

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.caches import method_cache
from kaldinat.errors import KaldinatError
from kaldinat.models.fst import Fst, offsets_of
from kaldinat.models.gmm import concatenated_ranges
from kaldinat.models.transitions import NO_PDF, Hmm, TransitionModel
from kaldinat.models.tree import Tree

Window = tuple[int, ...]  # a phone with its neighbours; 0 is beyond the utterance
# A template is (arcs, 3): from, to, input label. Inner states count from 0, and its two ends are these:
_ENTRY, _EXIT = -1, -2
_SAME_SYSTEM = "use the tree, the model and the lang directory of one system"


def single_arc(label: int) -> Ints:
    """The template of one arc, without inner states."""
    return np.array([[_ENTRY, _EXIT, label]], np.int32)


class ContextHmms:
    """`states(window)` gives the transition state of each HMM state, and `template(window)` its forward arcs."""

    def __init__(self, tree: Tree, transitions: TransitionModel) -> None:
        if tree.num_pdfs != transitions.num_pdfs:
            raise KaldinatError(
                f"The tree has {tree.num_pdfs} pdfs but the model has {transitions.num_pdfs}: {_SAME_SYSTEM}"
            )
        self.tree = tree
        self.transitions = transitions
        self._state_of_tuple = {tuple(row): state for state, row in enumerate(transitions.tuples.tolist())}
        self.states = method_cache(self._find_states, 1 << 18)
        self._hmm = method_cache(self._checked_hmm)
        self._template = method_cache(self._make_template)

    def template(self, window: Window) -> Ints:
        return self._template(self.states(window))

    def _find_states(self, window: Window) -> tuple[int, ...]:
        phone = window[self.tree.central_position]
        hmm, classes = self._hmm(phone)
        pdfs = [self.tree.pdf(window, number) for number in classes]
        try:
            return tuple(
                self._state_of_tuple[phone, index, pdfs[state.forward_pdf_class], pdfs[state.self_loop_pdf_class]]
                for index, state in enumerate(hmm)
            )
        except KeyError:
            raise KaldinatError(f"The tree and the model disagree on the phones {window}: {_SAME_SYSTEM}") from None

    def _checked_hmm(self, phone: int) -> tuple[Hmm, range]:
        """Its emitting states, and its pdf classes."""
        if phone not in self.transitions.topology.entry_of_phone:
            raise KaldinatError(f"The model has no phone {phone}: {_SAME_SYSTEM}")
        hmm = self.transitions.topology.hmm(phone)[:-1]
        if any(state.forward_pdf_class == NO_PDF for state in hmm):
            raise KaldinatError(f"Phone {phone} has an inner state that emits nothing: build its graphs with Kaldi")
        return hmm, range(self.transitions.topology.num_pdf_classes(phone))

    def _make_template(self, states: tuple[int, ...]) -> Ints:
        transitions = self.transitions
        arcs = [
            (source, int(transitions.next_hmm_state_of_id[label]), label)
            for source, state in enumerate(states)
            for label in range(*transitions.first_id_of_state[state : state + 2])
            if not transitions.is_self_loop[label]
        ]
        # The first state is the entry itself, unless an arc leads back to it.
        returns = any(target == 0 for _, target, _ in arcs)
        names = [*range(len(states)), _EXIT] if returns else [_ENTRY, *range(len(states) - 1), _EXIT]
        entries = [(_ENTRY, names[target], label) for source, target, label in arcs if returns and source == 0]
        return np.array(entries + [(names[source], names[target], label) for source, target, label in arcs], np.int32)


def expand_arcs(fst: Fst, templates: Sequence[Ints], costs: Floats | None = None) -> Fst:
    """Replace each arc by templates[its input label]; its word and weight go first. `costs` is by new label."""
    if not fst.num_arcs:
        return fst
    table = np.concatenate(templates)
    table_offsets = offsets_of([len(template) for template in templates])
    inner_counts = np.maximum(np.maximum.reduceat(table[:, :2].max(axis=1), table_offsets[:-1]) + 1, 0)
    # Arcs with one label and one target share their inner states, and the first of them brings those states' arcs.
    keys = fst.ilabels.astype(np.int64) << 32 | fst.next_states
    _, firsts, chain = np.unique(keys, return_index=True, return_inverse=True)
    chain_starts = fst.num_states + offsets_of(inner_counts[fst.ilabels[firsts]])
    rows, offsets = concatenated_ranges(table_offsets, fst.ilabels)
    arc = np.repeat(np.arange(fst.num_arcs, dtype=np.int32), np.diff(offsets))
    kept = (table[:, 0] == _ENTRY)[rows] | (firsts[chain] == np.arange(fst.num_arcs))[arc]
    sources, targets, labels = table[rows[kept]].T
    arc = arc[kept]
    first_inner = chain_starts[chain[arc]]
    entering = sources == _ENTRY
    return Fst.from_arcs(
        fst.start,
        np.append(fst.finals, np.full(chain_starts[-1] - fst.num_states, np.inf)),
        np.where(entering, fst.sources[arc], first_inner + sources),
        labels,
        np.where(entering, fst.olabels[arc], 0),
        np.where(entering, fst.weights[arc], 0) + (0 if costs is None else costs[labels]),
        np.where(targets == _EXIT, fst.next_states[arc], first_inner + targets),
    )


class SelfLoops:
    """Adds self-loops in Kaldi's usual order: a state's loop comes after the arc that leaves that state."""

    def __init__(self, transitions: TransitionModel, scale: float) -> None:
        # A kind is a transition state counted from 1, or 0 for epsilon.
        self._kind_of_id = np.append(0, transitions.state_of_id[1:] + 1)
        loops = np.flatnonzero(transitions.is_self_loop)
        self._loop_of_kind = np.zeros(len(transitions.tuples) + 1, np.int32)
        self._loop_of_kind[self._kind_of_id[loops]] = loops
        self._loop_costs = -scale * transitions.log_probs[self._loop_of_kind]
        self._leaving_costs = np.append(0, -scale * transitions.leaving_log_probs)

    def add_to(self, fst: Fst) -> Fst:
        # Each state is copied once for each kind of arc that enters it, since it can have only one loop.
        num_kinds = len(self._loop_of_kind)
        arrivals = fst.next_states.astype(np.int64) * num_kinds + self._kind_of_id[fst.ilabels]
        copies, copy_reached = np.unique(np.append(arrivals, fst.start * num_kinds), return_inverse=True)
        originals, kinds = np.divmod(copies, num_kinds)
        arcs, offsets = concatenated_ranges(fst.offsets, originals)
        sources = np.repeat(np.arange(len(copies)), np.diff(offsets))
        leaving = self._leaving_costs[kinds]
        looping = np.flatnonzero(self._loop_of_kind[kinds])
        return Fst.from_arcs(
            int(copy_reached[-1]),
            fst.finals[originals] + leaving,
            np.concatenate([sources, looping]),
            np.concatenate([fst.ilabels[arcs], self._loop_of_kind[kinds[looping]]]),
            np.concatenate([fst.olabels[arcs], np.zeros_like(looping)]),
            np.concatenate([fst.weights[arcs] + leaving[sources], self._loop_costs[kinds[looping]]]),
            np.concatenate([copy_reached[arcs], looping]),
        )
