"""Builds the lexicon transducers L.fst and L_disambig.fst from pronunciations."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from kaldinat.models.fst import Fst

Entry = tuple[int, float, Sequence[int]]  # word, probability, phones


def disambiguation_numbers(pronunciations: Sequence[tuple[Hashable, ...]]) -> list[int]:
    """The N of the #N that each must end in so that none equals or begins another, or 0 if it needs none."""
    counts = Counter(pronunciations)
    prefixes = {phones[:length] for phones in counts for length in range(1, len(phones))}
    used: Counter[tuple[Hashable, ...]] = Counter()
    numbers = []
    for phones in pronunciations:
        used[phones] += counts[phones] > 1 or phones in prefixes
        numbers.append(used[phones])
    return numbers


def lexicon_fst(
    entries: Sequence[Entry], silence: Sequence[int], silence_prob: float, passing: tuple[int, int] | None = None
) -> Fst:
    """Phones to words, sorted by word, with the labels `silence` optional at the start and after each word.

    `passing` is the (phone, word) pair that lets a language model's back-off symbol through between words.
    """
    arcs: list[tuple[int, int, int, float, int]] = []
    start, between, before_silence = (0, 1, 2) if silence_prob else (0, 0, 0)
    count = before_silence + 1

    def add_chain(state: int, phones: Sequence[int], word: int, cost: float, ends: list[tuple[int, float]]) -> None:
        nonlocal count
        for phone in phones[:-1]:
            arcs.append((state, phone, word, cost, count))
            state, count, word, cost = count, count + 1, 0, 0.0
        arcs.extend((state, phones[-1], word, cost + end_cost, end) for end, end_cost in ends)

    word_ends = [(between, -math.log1p(-silence_prob))]
    if silence_prob:
        word_ends.append((before_silence, -math.log(silence_prob)))
        add_chain(start, [0], 0, 0.0, word_ends)
        add_chain(before_silence, silence, 0, 0.0, [(between, 0.0)])
    for word, probability, phones in entries:
        add_chain(between, phones, word, math.log(1 / probability), word_ends)
    if passing:
        arcs.append((between, *passing, 0.0, between))
    finals = np.full(count, np.inf)
    finals[between] = 0
    return Fst.from_arcs(start, finals, *np.array(sorted(arcs, key=lambda arc: arc[2])).T)
