"""Spells transcripts as graphs of phones, through any lexicon FST."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kaldinat.caches import method_cache
from kaldinat.errors import UtteranceError
from kaldinat.models.fst import Fst

Arc = tuple[int, int, float, int]  # phone or 0, word or 0, cost, next state
Skips = Mapping[int, Iterable[int]]  # from a word's position to later ones that a path may take in its place
NO_SKIPS: Skips = {}


def _skip_cost(count: int) -> float:
    """More than the words' own costs, so that masked words stay, but within any beam."""
    return 4 + 1.5 * min(count, 20)


@dataclass(frozen=True)
class PhoneGraph:
    """A small FST as lists. State 0 is the start, and states are numbered in breadth-first order."""

    arcs: list[list[Arc]]
    finals: dict[int, float]


class Lexicon:
    """L.fst, indexed by state and word, so that the work on a transcript does not grow with the vocabulary."""

    def __init__(self, fst: Fst, disambig: Iterable[int] = ()) -> None:
        self._fst = fst
        keys = fst.sources.astype(np.int64) << 32 | fst.olabels
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]
        self._phones = np.where(np.isin(fst.ilabels, list(disambig)), 0, fst.ilabels)
        self._arcs = method_cache(self._find_arcs, 1 << 17)

    def _find_arcs(self, state: int, word: int) -> list[tuple[int, float, int]]:
        key = state << 32 | word
        chosen = self._order[slice(*np.searchsorted(self._keys, [key, key + 1]))]
        columns = (self._phones, self._fst.weights, self._fst.next_states)
        return list(zip(*(column[chosen].tolist() for column in columns), strict=True))

    def spell(self, word_ids: Sequence[int], skips: Skips = NO_SKIPS) -> PhoneGraph:
        """The composition of the lexicon with the words."""
        words = [int(word) for word in word_ids if word]
        states = [(self._fst.start, 0)]  # the lexicon's state, and the number of words begun
        numbers = {states[0]: 0}
        graph = PhoneGraph([], {})
        for number, (state, position) in enumerate(states):  # grows as states are found
            arcs = []
            onward = [(position, 0.0), *((later, _skip_cost(later - position)) for later in skips.get(position, ()))]
            choices = [(words[start], start + 1, extra) for start, extra in onward if start < len(words)]
            for word, begun, extra in [(0, position, 0.0), *choices]:
                for phone, cost, following in self._arcs(state, word):
                    target = following, begun
                    if numbers.setdefault(target, len(states)) == len(states):
                        states.append(target)
                    arcs.append((phone, word, cost + extra, numbers[target]))
            graph.arcs.append(arcs)
            for later, extra in onward:
                if later == len(words) and self._fst.finals[state] < np.inf:
                    graph.finals[number] = float(self._fst.finals[state]) + extra
        if not graph.finals:
            reached = max(position for _, position in states)
            culprit = f"word id {words[reached]}" if reached < len(words) else "this transcript"
            raise UtteranceError(f"L.fst has no pronunciation of {culprit}; add it to the lexicon or correct the text")
        return graph
