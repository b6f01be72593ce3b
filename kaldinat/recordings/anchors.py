"""Matches a transcript with the words that a recogniser heard, by the runs of words that they share."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kaldinat.models.fst import Fst

_RUN = 3  # words in a row that make an anchor
_MOST_PLACES = 50  # of one run in the transcript that are tried, nearest to where it is expected
_BACK_OFF = 0.1  # probability of leaving the transcript's order after a word


def transcript_bigram(words: Sequence[int], back_off: int) -> Fst:
    """G for any excerpt of the words. State 0 is the start and the back-off state; any state is final."""
    counts = Counter(words)
    state = {word: number for number, word in enumerate(counts, 1)}
    arcs = [(0, word, word, math.log(len(words) / count), state[word]) for word, count in counts.items()]
    arcs += [(state[word], back_off, 0, -math.log(_BACK_OFF), 0) for word in counts]
    arcs += [
        (state[before], word, word, -math.log((1 - _BACK_OFF) * count / counts[before]), state[word])
        for (before, word), count in Counter(pairwise(words)).items()
    ]
    return Fst.from_arcs(0, np.zeros(len(state) + 1), *np.array(arcs).T)


def shared_words(written: Sequence[int], heard: Sequence[int]) -> list[tuple[int, int]]:
    """Pairs of positions, rising in both, from the longest common subsequence of runs (Hunt and Szymanski)."""
    places: dict[tuple[int, ...], list[int]] = {}
    for i in range(len(written) - _RUN + 1):
        places.setdefault(tuple(written[i : i + _RUN]), []).append(i)
    ends: list[int] = []  # the least written position at which a chain of each length ends
    chains: list[tuple] = []  # those chains, as linked lists
    for j in range(len(heard) - _RUN + 1):
        own = places.get(tuple(heard[j : j + _RUN]), [])
        first = max(0, bisect_left(own, j * len(written) / len(heard)) - _MOST_PLACES // 2)
        for i in reversed(own[first : first + _MOST_PLACES]):
            length = bisect_left(ends, i)
            if length == len(ends) or i < ends[length]:
                ends[length : length + 1] = [i]
                chains[length : length + 1] = [(i, j, chains[length - 1] if length else None)]
    runs = []
    chain = chains[-1] if chains else None
    while chain:
        *run, chain = chain
        runs.append(run)
    pairs = [(-1, -1)]
    for i, j in reversed(runs):
        pairs += [(i + k, j + k) for k in range(_RUN) if i + k > pairs[-1][0] and j + k > pairs[-1][1]]
    return pairs[1:]
