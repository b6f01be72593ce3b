"""Whether an utterance has speech. With its gain lowered to the noise, the model fits any swell of noise as a word."""

from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from kaldinat.arrays import Floats
from kaldinat.compensation.background import Background
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.pauses import gaussian_loglikes, noise_variance

_DRIFT_FRAMES = 40  # on each side; a changing noise is followed over these, and a syllable is not
_DRIFT_WEIGHT = 0.3
# The log-likelihood that words gain on noise alone: a rate per frame up to a limit, which rises with their length.
_CHANCE_PER_FRAME = 0.8
_CHANCE, _CHANCE_PER_SPOKEN_FRAME = 250.0, 0.3
_LEAST_PER_WORD = 45.0
# A shorter utterance may be one trimmed word, which a single Gaussian fits nearly as well as the model does.
TRIMMED_FRAMES = 90
_ALLOWANCE_PER_FRAME = 2.5


class Words(Enum):
    EVIDENT = auto()
    DOUBTFUL = auto()
    NOISE = auto()


def judge_words(
    count: int,
    loglikes: Floats,
    spoken: NDArray[np.bool_],
    feats: Floats,
    background: Background,
    distortion: Distortion,
) -> Words:
    """For a path of `count` words with these log-likelihoods (frames,), by how well it explains its `spoken` frames.

    Its rivals are the background, which has speech sounds in any order, and a noise whose mean drifts.
    """
    if not count:
        return Words.EVIDENT
    rival = _DRIFT_WEIGHT * _drifting_noise_loglikes(feats, background)
    rival += (1 - _DRIFT_WEIGHT) * background.scored_loglikes(feats, distortion)
    gain = (loglikes - rival)[spoken].sum()
    if gain > min(_CHANCE_PER_FRAME * len(feats), _CHANCE + _CHANCE_PER_SPOKEN_FRAME * spoken.sum()):
        return Words.EVIDENT
    return Words.NOISE if len(feats) >= TRIMMED_FRAMES and gain < _LEAST_PER_WORD * count else Words.DOUBTFUL


def is_speech_evident(feats: Floats, background: Background, distortion: Distortion) -> bool:
    """Without a search: whether speech in noise explains the frames better than noise alone."""
    gain = (background.scored_loglikes(feats, distortion) - _drifting_noise_loglikes(feats, background)).sum()
    return bool(gain > min(0, _ALLOWANCE_PER_FRAME * (len(feats) - TRIMMED_FRAMES)))


def _drifting_noise_loglikes(feats: Floats, background: Background) -> Floats:
    """(frames,) under a Gaussian about the running mean of the statics."""
    scored, frames = background.mismatch.scored(feats), np.arange(len(feats))
    first, last = np.maximum(frames - _DRIFT_FRAMES, 0), np.minimum(frames + _DRIFT_FRAMES + 1, len(feats))
    drift = scored.copy()
    for column in drift.T:  # one at a time, as an utterance may last an hour
        sums = np.append(0, column.cumsum(dtype=float))
        column[:] = (sums[last] - sums[first]) / (last - first)
    squares = background.mismatch.steady(drift)
    squares -= scored
    np.square(squares, out=squares)
    variance = noise_variance(squares, np.ones(len(feats), np.float32), background)
    return gaussian_loglikes(squares, variance.astype(np.float32))
