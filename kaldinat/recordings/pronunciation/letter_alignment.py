"""Finds by EM which phones of a word belong to each of its letters.

A letter's sound is none, one or two phones, and is numbered first × base + second, with 0 for no phone.
"""

from collections.abc import Sequence

import numpy as np

from kaldinat.arrays import Floats, Ints

Group = tuple[Ints, Ints]  # words of one shape: letters (words, l) and phones (words, p), both numbered from 1

_EM_WORDS = 3000
_EM_ITERS = 6
_FIRST_WEIGHTS = np.array([0.3, 1.0, 0.1])  # of none, one and two phones
_PAIR_WEIGHT = 0.1  # or EM would explain a word by fewer, longer sounds
_UNSEEN = 1e-7


def align_letters(groups: Sequence[Group], base: int) -> list[Ints]:
    """For each group, the sounds (words, l). `base` is above every phone."""
    if not groups:
        return []
    step = 1 + sum(len(letters) for letters, _ in groups) // _EM_WORDS
    sample = [_events(letters[::step], phones[::step], base) for letters, phones in groups]
    events, places = np.unique(np.concatenate([each.ravel() for each in sample]), return_inverse=True)
    letter_of_event, sound_of_event = np.divmod(events, base * base)
    sizes = np.sign(sound_of_event) + (sound_of_event >= base)
    probabilities = _FIRST_WEIGHTS[sizes]
    ends = np.cumsum([each.size for each in sample])
    for _ in range(_EM_ITERS):
        parts = zip(np.split(probabilities[places], ends[:-1]), sample, strict=True)
        posteriors = np.concatenate([_posteriors(part.reshape(each.shape)).ravel() for part, each in parts])
        counts = np.bincount(places, posteriors) + _UNSEEN
        probabilities = counts / np.bincount(letter_of_event, counts)[letter_of_event]
        probabilities[sizes == 2] *= _PAIR_WEIGHT

    aligned = []
    for letters, phones in groups:
        own = _events(letters, phones, base)
        found = np.searchsorted(events, own).clip(max=len(events) - 1)
        weights = np.where(events[found] == own, probabilities[found], _UNSEEN)
        aligned.append(_best_events(np.log(weights), own) % (base * base))
    return aligned


def _events(letters: Ints, phones: Ints, base: int) -> Ints:
    """(l, 3, words, p + 1): a number for each letter with the 0, 1 or 2 phones that end at each place."""
    padded = np.pad(phones.astype(np.int64), ((0, 0), (2, 0)))
    last = padded[:, 1:]
    sounds = np.stack([0 * last, last, padded[:, :-1] * base + last])
    return np.asarray(letters.T.astype(np.int64)[:, None, :, None] * base * base + sounds)


def _advanced(values: Floats, fill: float = 0.0) -> Floats:
    """(3, words, p + 1) from (words, p + 1): the values 0, 1 and 2 places before."""
    moved = np.full((3, *values.shape), fill)
    moved[0], moved[1, :, 1:], moved[2, :, 2:] = values, values[:, :-1], values[:, :-2]
    return moved


def _posteriors(weights: Floats) -> Floats:
    """Forward-backward, from and to the shape of `_events`."""
    forward, backward = np.zeros((2, *weights.shape[2:]))
    forward[:, 0] = backward[:, -1] = 1
    posteriors = np.empty_like(weights)
    for letter, own in enumerate(weights):
        posteriors[letter] = _advanced(forward) * own
        forward = posteriors[letter].sum(axis=0)
    for letter in reversed(range(len(weights))):
        posteriors[letter] *= backward
        backward, one, two = weights[letter] * backward
        backward[:, :-1] += one[:, 1:]
        backward[:, :-2] += two[:, 2:]
    return np.asarray(posteriors / (forward[:, -1:] + 1e-300))


def _best_events(log_weights: Floats, events: Ints) -> Ints:
    """(words, l) by Viterbi."""
    scores = np.full(log_weights.shape[2:], -np.inf)
    scores[:, 0] = 0
    sizes = []
    for own in log_weights:
        choices = _advanced(scores, -np.inf) + own
        sizes.append(choices.round(6).argmax(axis=0))  # so that a double letter always sounds in its first half
        scores = choices.max(axis=0)
    words = np.arange(len(scores))
    place = np.full(len(scores), log_weights.shape[-1] - 1)
    best = []
    for letter in reversed(range(len(events))):
        size = sizes[letter][words, place]
        best.append(events[letter, size, words, place])
        place = place - size
    return np.stack(best[::-1], axis=1)
