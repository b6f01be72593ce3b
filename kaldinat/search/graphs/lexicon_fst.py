"""Builds the lexicon transducers L.fst and L_disambig.fst from pronunciations."""

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from kaldinat.formats.lexicon import Pauses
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


class _Builder:
    def __init__(self, reserved: int) -> None:
        self.arcs: list[tuple[int, int, int, float, int]] = []  # source, phone, word, cost, target
        self.new_states = itertools.count(reserved)

    def chain(self, state: int, phones: Sequence[int], word: int, cost: float, ends: list[tuple[int, float]]) -> None:
        """`ends` are the states that its last phone leads to, with their costs."""
        for phone in phones[:-1]:
            target = next(self.new_states)
            self.arcs.append((state, phone, word, cost, target))
            state = target
            word = cost = 0  # they go on the first arc alone
        self.arcs.extend((state, phones[-1], word, cost + end_cost, end) for end, end_cost in ends)

    def fst(self, final_costs: dict[int, float]) -> Fst:
        finals = np.full(next(self.new_states), np.inf)
        finals[list(final_costs)] = list(final_costs.values())
        return Fst.from_arcs(0, finals, *np.array(sorted(self.arcs, key=lambda arc: arc[2])).T)


def lexicon_fst(
    entries: Sequence[Entry], silence: Sequence[int], silence_prob: float, passing: tuple[int, int] | None = None
) -> Fst:
    """Phones to words, sorted by word, with the labels `silence` optional at the start and after each word.

    `passing` is the (phone, word) pair that lets a language model's back-off symbol through between words.
    """
    between, before_silence = (1, 2) if silence_prob else (0, 0)
    builder = _Builder(before_silence + 1)
    word_ends = [(between, -math.log1p(-silence_prob))]
    if silence_prob:
        word_ends.append((before_silence, -math.log(silence_prob)))
        builder.chain(0, [0], 0, 0.0, word_ends)
        builder.chain(before_silence, silence, 0, 0.0, [(between, 0.0)])
    for word, probability, phones in entries:
        builder.chain(between, phones, word, math.log(1 / probability), word_ends)
    if passing:
        builder.arcs.append((between, *passing, 0.0, between))
    return builder.fst({between: 0.0})


def disambiguated_lexicon_fst(
    entries: Sequence[Entry], silence: int, silence_prob: float, first_mark: int, back_off: int
) -> tuple[Fst, list[int]]:
    """L_disambig.fst and its disambiguation symbols, from `first_mark` (#0) on. `back_off` is the word #0."""
    numbers = disambiguation_numbers([tuple(phones) for _, _, phones in entries])
    marks = list(range(first_mark, first_mark + max(numbers) + 2))  # the last follows optional silence
    marked = [
        (word, probability, [*phones, marks[number]] if number else phones)
        for (word, probability, phones), number in zip(entries, numbers, strict=True)
    ]
    return lexicon_fst(marked, [silence, marks[-1]], silence_prob, (marks[0], back_off)), marks


def pausing_lexicon_fst(entries: Sequence[tuple[Entry, Pauses]], silence: int, ends: Pauses) -> Fst:
    """The same as `lexicon_fst`, with each word's own probabilities of silence, and those of the utterance's `ends`."""

    def cost(probability: float) -> float:
        return -math.log(max(probability, 0.01))  # MFA's floor

    def optional_silence(probability: float) -> list[tuple[int, float]]:
        return [(after_speech, cost(1 - probability)), (before_silence, cost(probability))]

    after_speech, before_silence, after_silence = range(1, 4)  # states; 0 is the start
    builder = _Builder(4)
    builder.chain(0, [0], 0, 0.0, optional_silence(ends.at_start))
    builder.chain(before_silence, [silence], 0, 0.0, [(after_silence, 0.0)])
    for (word, probability, phones), silences in entries:
        start = next(builder.new_states)
        for before, factor in (after_speech, silences.after_speech), (after_silence, silences.after_silence):
            builder.chain(before, [0], word, cost(probability) + cost(factor), [(start, 0.0)])
        builder.chain(start, phones, 0, 0.0, optional_silence(silences.after_word))
    return builder.fst({after_speech: cost(ends.after_speech), after_silence: cost(ends.after_silence)})
