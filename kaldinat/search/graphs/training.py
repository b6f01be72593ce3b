"""The graph of one transcript, for alignment."""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import lru_cache

import numpy as np

from kaldinat.arrays import Ints
from kaldinat.models.fst import Fst
from kaldinat.models.transitions import TransitionModel
from kaldinat.models.tree import Tree
from kaldinat.search.graphs.hmms import ContextHmms, SelfLoops, Window, expand_arcs, single_arc
from kaldinat.search.graphs.lexicon import NO_SKIPS, Lexicon, PhoneGraph, Skips

_EPSILON = single_arc(0)
_ENDED = -1  # in place of a state of the phone graph, while the last phones leave the window


class TrainingGraphCompiler:
    """Graphs with the paths and costs of compile-train-graphs: the lexicon's costs, and none for transitions.

    They are not determinised, which would cost more time than it saves in a graph so narrow.
    """

    def __init__(self, tree: Tree, transitions: TransitionModel, lexicon: Fst, disambig: Iterable[int] = ()) -> None:
        self._hmms = ContextHmms(tree, transitions)
        self._self_loops = SelfLoops(transitions, scale=0.0)
        self._lexicon = Lexicon(lexicon, disambig)
        # Histories that the tree cannot tell apart share a state, which keeps a loop of phones (--unk-fst) small.
        alike = tree.alike_on_the_left([0, *transitions.topology.phones])
        centre = tree.central_position
        self._history_after = lru_cache(maxsize=1 << 16)(
            lambda window: (*(alike.get(phone, phone) for phone in window[1 : centre + 1]), *window[centre + 1 :])
        )

    def with_lexicon(self, lexicon: Lexicon) -> "TrainingGraphCompiler":
        """It shares what has been worked out about the tree."""
        other = copy(self)
        other._lexicon = lexicon
        return other

    def compile(self, word_ids: Sequence[int], skips: Skips = NO_SKIPS) -> Fst:
        """From transition ids to words, with self-loops."""
        return self._self_loops.add_to(expand_arcs(*self._in_context(self._lexicon.spell(word_ids, skips))))

    def _in_context(self, graph: PhoneGraph) -> tuple[Fst, list[Ints]]:
        """The graph with its states split by their last phones, and the HMM of each of its input labels."""
        centre = self._hmms.tree.central_position
        states: list[tuple[int, Window]] = [(0, (0,) * (self._hmms.tree.context_width - 1))]
        numbers = {states[0]: 0}
        arcs = []
        finals = []
        templates: list[Ints] = []
        for number, (state, history) in enumerate(states):  # grows as states are found
            steps = [
                (word, cost, target, (*history, phone) if phone else None)
                for phone, word, cost, target in (graph.arcs[state] if state != _ENDED else ())
            ]
            final = graph.finals.get(state, np.inf) if state != _ENDED else 0.0
            if final < np.inf and any(history[centre:]):  # phones still wait for their right context
                steps.append((0, final, _ENDED, (*history, 0)))
                final = np.inf
            finals.append(final)
            for word, cost, target, window in steps:
                following = (target, history if window is None else self._history_after(window))
                if numbers.setdefault(following, len(states)) == len(states):
                    states.append(following)
                arcs.append((number, len(templates), word, cost, numbers[following]))
                templates.append(self._hmms.template(window) if window and window[centre] else _EPSILON)
        return Fst.from_arcs(0, finals, *np.array(arcs).reshape(-1, 5).T), templates
