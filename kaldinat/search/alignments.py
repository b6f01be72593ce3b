"""Alignments without a search: cutting them into phones, moving them to another tree, and the flat start."""

from collections.abc import Sequence

import numpy as np

from kaldinat.arrays import Ints
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.models.transitions import Topology, TransitionModel
from kaldinat.search.graphs.hmms import ContextHmms, Window
from kaldinat.search.graphs.lexicon import PhoneGraph


def phone_starts(transitions: TransitionModel, alignment: Ints) -> Ints:
    """The first frame of each phone, whether self-loops come after their forward arcs (as usual) or before."""
    transitions.check_ids(alignment)
    if not len(alignment):
        return np.zeros(0, int)
    loops = transitions.is_self_loop[alignment]
    states = transitions.state_of_id[alignment]
    if loops[0] or np.any(loops[1:] & (states[1:] != states[:-1])):
        return np.append(0, 1 + np.flatnonzero(transitions.is_final[alignment[:-1]]))
    forward = np.flatnonzero(~loops)
    return np.append(0, forward[1:][transitions.is_final[alignment[forward[:-1]]]])


def context_windows(phones: Sequence[int] | Ints, width: int, centre: int) -> Ints:
    """(phones, width), with 0 beyond the ends."""
    padded = np.pad(np.asarray(phones, int), (centre, width - 1 - centre))
    return padded[np.arange(len(phones))[:, None] + np.arange(width)]


def aligned_windows(transitions: TransitionModel, alignment: Ints, width: int, centre: int) -> tuple[Ints, Ints]:
    """The context window of each aligned phone, and for each frame the index of its phone."""
    starts = phone_starts(transitions, alignment)
    windows = context_windows(transitions.phone_of_id[alignment[starts]], width, centre)
    return windows, np.repeat(np.arange(len(starts)), np.diff(starts, append=len(alignment)))


def check_same_topology(old: TransitionModel, new: Topology) -> None:
    """The old model's phones count as `phone_of_id` has them, which may be mapped."""

    def shape(topology: Topology, phone: int) -> list[list[int]]:
        return [[to for to, _ in state.transitions] for state in topology.hmm(phone)]

    pairs = set(zip(old.tuples[old.state_of_id[1:], 0].tolist(), old.phone_of_id[1:].tolist(), strict=True))
    if any(phone not in new.entry_of_phone or shape(old.topology, own) != shape(new, phone) for own, phone in pairs):
        raise KaldinatError("The alignments have other phones or HMMs than the new model: align with this lang's topo")


def convert_alignment(alignment: Ints, old: TransitionModel, new: ContextHmms) -> Ints:
    """The same path through the same HMMs, as the transition ids of a system with another tree."""
    windows, phone_of_frame = aligned_windows(old, alignment, new.tree.context_width, new.tree.central_position)
    hmms = [new.states(tuple(window)) for window in windows.tolist()]
    firsts = np.cumsum([0, *map(len, hmms)])
    old_states = old.state_of_id[alignment]
    if np.any(old.phone_of_id[alignment] != windows[phone_of_frame, new.tree.central_position]):
        raise UtteranceError("its alignment changes phone inside an HMM; give the model that made the alignments")
    states = np.array([state for hmm in hmms for state in hmm], int)[firsts[phone_of_frame] + old.tuples[old_states, 1]]
    return (new.transitions.first_id_of_state[states] + alignment - old.first_id_of_state[old_states]).astype(np.int32)


def equal_alignment(graph: PhoneGraph, hmms: ContextHmms, num_frames: int, rng: np.random.Generator) -> Ints:
    """A random pronunciation of a transcript, with the frames divided equally between the states of its HMMs."""
    tree = hmms.tree
    for _ in range(10):  # another pronunciation may be short enough
        windows = context_windows(_random_phones(graph, rng), tree.context_width, tree.central_position)
        steps = [step for window in windows.tolist() for step in _left_to_right(hmms, tuple(window))]
        forward, loops = np.array(steps, np.int32).reshape(-1, 2).T
        if loops.any() and len(steps) <= num_frames:
            break
    else:
        raise UtteranceError(f"{num_frames} frames are too few for its transcript; check the text and the audio")
    extra = np.zeros(len(steps), int)
    extra[loops > 0] = np.diff(np.linspace(0, num_frames - len(steps), np.count_nonzero(loops) + 1).round())
    counts = np.column_stack([np.ones_like(extra), extra])
    return np.repeat(np.column_stack([forward, loops]).ravel(), counts.ravel())


def _random_phones(graph: PhoneGraph, rng: np.random.Generator) -> list[int]:
    """Walks back from the end, because every state can be reached from the start."""
    entries: list[list[tuple[int, int]]] = [[] for _ in graph.arcs]
    for source, arcs in enumerate(graph.arcs):
        for phone, _, _, target in arcs:
            entries[target].append((source, phone))
    state = list(graph.finals)[rng.integers(len(graph.finals))]
    phones = []
    while state:
        state, phone = entries[state][rng.integers(len(entries[state]))]
        phones.append(phone)
    return [phone for phone in reversed(phones) if phone]


def _left_to_right(hmms: ContextHmms, window: Window) -> list[tuple[int, int]]:
    """The forward id and the self-loop (or 0) of each state on the path that skips least."""
    states = hmms.states(window)
    steps = []
    index = 0
    while index < len(states):
        ids = range(*hmms.transitions.first_id_of_state[states[index] : states[index] + 2])
        id_to = {int(hmms.transitions.next_hmm_state_of_id[label]): label for label in ids}
        following = min((to for to in id_to if to > index), default=None)
        if following is None:
            raise KaldinatError("A flat start needs an arc to a later state from each HMM state: correct topo")
        steps.append((id_to[following], id_to.get(index, 0)))
        index = following
    return steps
