"""Grapheme-to-phoneme conversion, learned from a dictionary.

Each letter of the dictionary's words is given none, one or two of its phones. A letter of a new word then sounds as it
does there among the same neighbours, with Witten-Bell smoothing from wide contexts to narrow ones.
"""

import heapq
import unicodedata
from collections.abc import Sequence

import numpy as np

from kaldinat.arrays import Ints
from kaldinat.recordings.pronunciation.letter_alignment import align_letters

Phones = tuple[str, ...]
Variants = dict[Phones, float]  # each with its probability against the best, which comes first

_MOST_WORDS = 60_000  # an even sample of a larger dictionary is learned from
_LONGEST = 40  # letters
_NEIGHBOURS = (0, 1, -1, 2, -2, 3, -3, 4, -4)  # in the order in which they widen a context
_MARGIN = 4
_MOST_VARIANTS = 3
_LEAST_ODDS = 0.15  # of a variant against the best


class G2p:
    """From words with their phones."""

    def __init__(self, entries: Sequence[tuple[str, Phones]]) -> None:
        entries = entries[:: 1 + len(entries) // _MOST_WORDS]
        spellings = [unicodedata.normalize("NFD", word) for word, _ in entries]
        self._letters = {letter: number for number, letter in enumerate(sorted(set("".join(spellings))), 1)}
        # Where a letter is a whole syllable, it counts as several.
        self._repeats = max(1, round(sum(len(phones) for _, phones in entries) / sum(map(len, spellings))))
        names = ["", *sorted({phone for _, phones in entries for phone in phones})]
        ids = {phone: number for number, phone in enumerate(names)}
        by_shape: dict[tuple[int, int], list[list[int]]] = {}
        for spelling, (_, phones) in zip(spellings, entries, strict=True):
            letters = self._encoded(spelling)
            if len(phones) <= 2 * len(letters) <= 2 * _LONGEST:
                by_shape.setdefault((len(letters), len(phones)), []).append(letters + [ids[each] for each in phones])
        tables = [(np.array(rows, np.int32), length) for (length, _), rows in by_shape.items()]
        groups = [(table[:, :length], table[:, length:]) for table, length in tables]

        self._text = _in_a_row([letters for letters, _ in groups])
        sounds, self._sound_at = np.unique(_in_a_row(align_letters(groups, len(names))), return_inverse=True)
        self._sounds = [tuple(names[phone] for phone in divmod(int(sound), len(names)) if phone) for sound in sounds]
        self._contexts: dict[tuple[int, ...], tuple[Ints, Ints]] = {}

    def guess(self, word: str) -> Variants:
        """There are none for a word with a letter that the dictionary never uses."""
        spelling = unicodedata.normalize("NFD", word)
        letters = self._encoded(spelling)
        if not 0 < len(letters) <= _LONGEST or any(each.isalnum() and each not in self._letters for each in spelling):
            return {}
        padded = [0] * _MARGIN + letters + [0] * _MARGIN
        beam: list[tuple[float, Phones]] = [(1.0, ())]
        for place in range(_MARGIN, _MARGIN + len(letters)):
            choices = self._choices(tuple(padded[place + offset] for offset in _NEIGHBOURS))
            longer = ((so_far * weight, phones + more) for so_far, phones in beam for weight, more in choices)
            beam = heapq.nlargest(2 * _MOST_VARIANTS, longer)
        variants: Variants = {}
        for weight, phones in beam:
            if phones and weight > _LEAST_ODDS * beam[0][0] and len(variants) < _MOST_VARIANTS:
                variants.setdefault(phones, float(weight / beam[0][0]))
        return variants

    def _encoded(self, spelling: str) -> list[int]:
        known = (self._letters[letter] for letter in spelling if letter in self._letters)
        return [number * self._repeats + repeat for number in known for repeat in range(self._repeats)]

    def _choices(self, context: tuple[int, ...]) -> list[tuple[float, Phones]]:
        """The likeliest sounds of a letter, which is given with its _NEIGHBOURS."""
        probabilities = np.zeros(len(self._sounds))
        places: Ints = np.zeros(0, np.int32)
        for width in range(1, len(context) + 1):
            places, counts = self._contexts.get(context[:width]) or self._narrowed(places, context[:width])
            if not (kinds := np.count_nonzero(counts)):
                break
            probabilities = (counts + kinds * probabilities) / (len(places) + kinds)
        return [(probabilities[sound], self._sounds[sound]) for sound in np.argsort(-probabilities)[:_MOST_VARIANTS]]

    def _narrowed(self, places: Ints, context: tuple[int, ...]) -> tuple[Ints, Ints]:
        """Those of the places that also have the context's last neighbour, and the count of each sound there."""
        if len(context) == 1:
            places = np.flatnonzero(self._text == context[0]).astype(np.int32)
        else:
            places = places[self._text[places + _NEIGHBOURS[len(context) - 1]] == context[-1]]
        found = places, np.bincount(self._sound_at[places], minlength=len(self._sounds))
        if len(context) <= 2:  # these are few, and take long to find
            self._contexts[context] = found
        return found


def _in_a_row(groups: Sequence[Ints]) -> Ints:
    """The rows of all, with _MARGIN zeros around each."""
    rows = (np.pad(group, ((0, 0), (0, _MARGIN))).ravel() for group in groups)
    return np.concatenate([np.zeros(_MARGIN, np.int32), *rows])
