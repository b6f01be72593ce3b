"""How well an alignment fits its frames: a score that needs no second search."""

from dataclasses import dataclass

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.compensator import Scorer
from kaldinat.search.decoder import BestPath
from kaldinat.search.searches import score_blocks

_STRIDE = 3  # frames; neighbours say much the same
_WINDOW = 10  # of those, about a word
_DOUBTFUL_SCORE = -4.5
_DOUBTFUL_WORST = -14.0  # chosen on the training speech of AN4 and Mini LibriSpeech


def best_loglikes(scorer: Scorer, feats: Floats) -> Floats:
    """(frames,) of each frame's best pdf."""
    return np.concatenate([block.max(axis=1) for block in score_blocks(scorer, np.ascontiguousarray(feats))])


def frame_gaps(scorer: Scorer, feats: Floats, path: BestPath, stride: int) -> Floats:
    """The path's log-likelihood less the best pdf's, at every `stride`th frame."""
    return np.asarray(np.minimum(path.loglikes[::stride] - best_loglikes(scorer, feats[::stride]), 0))


@dataclass(frozen=True)
class Fit:
    """By how much the aligned pdfs' log-likelihoods fall short of the best pdfs', per frame. 0 is a perfect fit."""

    score: float  # over the utterance
    worst: float  # over its worst stretch
    worst_frame: int  # where that starts

    @classmethod
    def of(cls, scorer: Scorer, feats: Floats, path: BestPath) -> "Fit":
        """`scorer` has all the pdfs."""
        gaps = frame_gaps(scorer, feats, path, _STRIDE)
        size = min(_WINDOW, len(gaps))
        stretches = np.convolve(gaps, np.ones(size) / size, "valid")
        return cls(float(gaps.mean()), float(stretches.min()), _STRIDE * int(stretches.argmin()))

    @property
    def is_doubtful(self) -> bool:
        return self.score < _DOUBTFUL_SCORE or self.worst < _DOUBTFUL_WORST
