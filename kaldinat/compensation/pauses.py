"""Models of noise alone, which keep it from being heard as words.

Noise makes every sound that it masks look like itself. A weak phone then fits a pause as well as silence does, or
better, as a silence model also has Gaussians for breath and clicks.
"""

from dataclasses import dataclass

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.background import Background
from kaldinat.compensation.base import Scorer
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.estimation import thinned

_FIRST_SHARE = 0.3  # of the frames, the quietest, which the pauses start from
_ITERS = 3
_PAUSE_ODDS = 2.0  # log odds of a pause in EM, as the background has pauses too
_OVERFIT = 100.0  # the log-likelihood that a Gaussian gains by being fitted to the frames that it scores
_VARIANCE_FRAMES = 10
_VARIANCE_SHARE = 0.35  # of the variance of the model's Gaussians

_DRIFT_FRAMES = 40  # on each side; a changing noise is followed over these, and a syllable is not
_DRIFT_WEIGHT = 0.3
# The evidence that noise alone can give: a rate per frame at first, and a lower one over a long stretch.
_CHANCE_PER_FRAME = 0.8
_CHANCE, _CHANCE_PER_LATER_FRAME = 250.0, 0.15


def _variance(squares: Floats, weights: Floats, background: Background) -> Floats:
    """(dim,) from squared errors (frames, dim)."""
    prior = _VARIANCE_FRAMES * _VARIANCE_SHARE * background.variance
    return np.asarray((weights @ squares + prior) / (weights.sum() + _VARIANCE_FRAMES))


def _loglikes(squares: Floats, variance: Floats) -> Floats:
    return np.asarray(-0.5 * (squares @ (1 / variance) + np.log(2 * np.pi * variance).sum()))


@dataclass(frozen=True, eq=False)
class PauseModel:
    """One Gaussian for an utterance's pauses."""

    mean: Floats  # (dim,), 0 in the dynamic dimensions
    variance: Floats
    penalty: float  # per frame; it rules out a model of very few frames

    @classmethod
    def fit(cls, feats: Floats, background: Background, distortion: Distortion) -> "PauseModel":
        """By EM, in competition with the compensated background."""
        feats, c = thinned(feats), background.mismatch.num_ceps
        rival, levels = background.loglikes(feats, distortion), background.mismatch.level(feats[:, :c])
        weights = (levels <= np.sort(levels)[int(_FIRST_SHARE * len(levels))]).astype(float)
        for _ in range(_ITERS):
            count, mean = weights.sum() + 1e-3, np.zeros(feats.shape[1])
            mean[:c] = weights @ feats[:, :c] / count
            squares = np.square(feats - mean)
            variance = _variance(squares, weights, background)
            weights = 0.5 + 0.5 * np.tanh((_loglikes(squares, variance) - rival + _PAUSE_ODDS) / 2)  # logistic
        return cls(mean, variance, _OVERFIT / count)

    def loglikes(self, feats: Floats) -> Floats:
        """(frames,)"""
        return _loglikes(np.square(feats - self.mean), self.variance) - self.penalty


@dataclass(frozen=True, eq=False)
class PauseFloor:
    """A scorer whose silence columns never fall below the pause model."""

    scorer: Scorer
    pauses: PauseModel
    columns: Ints

    def loglikes(self, feats: Floats, start: int = 0) -> Floats:
        scores = self.scorer.loglikes(feats, start)
        scores[:, self.columns] = np.maximum(scores[:, self.columns], self.pauses.loglikes(feats)[:, None])
        return scores


def are_words_evident(
    feats: Floats, loglikes: Floats, spoken: np.ndarray, background: Background, distortion: Distortion
) -> bool:
    """Whether a path, with these log-likelihoods (frames,), explains its `spoken` frames better than chance would.

    Its rivals are the background, which has speech sounds in any order, and a noise whose mean drifts.
    """
    c, frames = background.mismatch.num_ceps, np.arange(len(feats))
    sums = np.cumsum(np.vstack([np.zeros(c), feats[:, :c]]), axis=0)
    first, last = np.maximum(frames - _DRIFT_FRAMES, 0), np.minimum(frames + _DRIFT_FRAMES + 1, len(feats))
    squares = feats.copy()
    squares[:, :c] -= (sums[last] - sums[first]) / (last - first)[:, None]
    np.square(squares, out=squares)
    variance = _variance(squares, np.ones(len(feats), np.float32), background).astype(np.float32)
    rival = _DRIFT_WEIGHT * _loglikes(squares, variance) + (1 - _DRIFT_WEIGHT) * background.loglikes(feats, distortion)
    chance = min(_CHANCE_PER_FRAME * len(feats), _CHANCE + _CHANCE_PER_LATER_FRAME * len(feats))
    return bool((loglikes - rival)[spoken].sum() > chance)
