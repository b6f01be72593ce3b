"""How far to trust an aligned word, and a whole alignment.

The evidence is by how much the aligned pdfs fall short of each frame's best. It is weighed against how much the pdfs
differ at all, which noise lessens. The weights are a logistic regression on training speech of AN4 and
Mini LibriSpeech, clean and in noise, with some words replaced at random.
"""

from collections.abc import Collection, Sequence
from statistics import fmean

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.compensator import Scorer
from kaldinat.search.ctm import Span
from kaldinat.search.decoder import BestPath
from kaldinat.search.searches import score_blocks

DOUBTFUL = 0.25
# Of the logs of: the shortfall in the word's phones, around it and in all words; the contrast; and a constant.
_WEIGHTS = np.array([3.0, 3.0, 2.6, -3.3, -7.7])
_STRIDE = 2  # frames
_AROUND = 10  # frames on each side
_PAUSE_FRAMES = 50  # are rated like a word, as they may hold speech that the text lacks
_SAMPLED_PDFS = 100


class Misfit:
    """`scorer` has all the pdfs, and `silences` are phones."""

    def __init__(
        self, scorer: Scorer, feats: Floats, path: BestPath, phones: Sequence[Span], silences: Collection[int]
    ) -> None:
        rows = [
            (block.max(axis=1), np.median(block[:, :: 1 + block.shape[1] // _SAMPLED_PDFS], axis=1))
            for block in score_blocks(scorer, np.ascontiguousarray(feats[::_STRIDE]))
        ]
        best, usual = np.concatenate(rows, axis=1)
        shortfalls = np.maximum(best - path.loglikes[::_STRIDE], 0)
        self._shortfalls, self._contrasts = (np.repeat(each, _STRIDE) for each in (shortfalls, best - usual))
        self._phones, self._silences = phones, silences

    def rate(self, words: Sequence[Span]) -> tuple[list[float], float]:
        """Each word's confidence, and that of them all.

        A word that is aligned as spoken noise gets a half, as nothing is known of it, and is left out of the score.
        """
        of_words = [[each for each in self._phones if start <= each.start < start + n] for _, start, n in words]
        known = [bool(own) and own[0].label not in self._silences for own in of_words]
        usual = fmean([self._mean(*word[1:]) for word, rated in zip(words, known, strict=True) if rated] or [3.0])
        for (_, start, frames), rated in zip(words, known, strict=True):
            if not rated:
                self._shortfalls[start : start + frames] = usual
        odds = [self._odds(own, usual) if rated else 1.0 for own, rated in zip(of_words, known, strict=True)]
        in_pauses = [
            self._odds([Span(label, first, _PAUSE_FRAMES)], usual)
            for label, start, frames in self._phones
            for first in range(start, start + frames - _PAUSE_FRAMES, _PAUSE_FRAMES)
            if label in self._silences
        ]
        total = np.dot(odds, known) + max(in_pauses, default=0) if any(known) else np.inf
        return [1 / (1 + each) for each in odds], float(1 / (1 + total))

    def _mean(self, start: int, frames: int) -> float:
        return float(self._shortfalls[max(start, 0) : start + frames].mean())

    def _odds(self, phones: Sequence[Span], usual: float) -> float:
        """That these phones are not what was said."""
        return float(np.exp(self._terms(phones, usual) @ _WEIGHTS))

    def _terms(self, phones: Sequence[Span], usual: float) -> Floats:
        start, frames = phones[0].start, sum(phone.frames for phone in phones)
        own = sum(self._mean(*phone[1:]) for phone in phones) / len(phones)
        around, contrast = self._mean(start - _AROUND, frames + 2 * _AROUND), self._contrasts[start : start + frames]
        return np.append(np.log1p([own, around, usual, contrast.mean()]), 1)
