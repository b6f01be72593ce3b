"""A model of an utterance's pauses, which keeps their noise from being heard as words.

Noise makes every sound that it masks look like itself. A weak phone then fits a pause as well as silence does, or
better, as a silence model also has Gaussians for breath and clicks.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kaldinat.arrays import Flags, Floats, Ints
from kaldinat.compensation.background import Background
from kaldinat.compensation.compensator import Scorer
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.estimation import thinned
from kaldinat.compensation.mismatch import Mismatch

_FIRST_SHARE = 0.3  # of the frames, the quietest, which the pauses start from
_ITERS = 3
_PAUSE_ODDS = 2.0  # log odds of a pause in EM, as the background has pauses too
_OVERFIT = 100.0  # the log-likelihood that a Gaussian gains by being fitted to the frames that it scores
_VARIANCE_FRAMES = 10
_VARIANCE_SHARE = 0.35  # of the variance of the model's Gaussians
_RULED_OUT = 1000.0


def noise_variance(squares: Floats, weights: Floats, background: Background) -> Floats:
    """(dim,) from squared errors (frames, dim)."""
    prior = _VARIANCE_FRAMES * _VARIANCE_SHARE * background.scored_variance
    return np.asarray((weights @ squares + prior) / (weights.sum() + _VARIANCE_FRAMES))


def gaussian_loglikes(squares: Floats, variance: Floats) -> Floats:
    """(frames,) from squared errors (frames, dim)."""
    return np.asarray(-0.5 * (squares @ (1 / variance) + np.log(2 * np.pi * variance).sum()))


@dataclass(frozen=True, eq=False)
class PauseModel:
    """One Gaussian for an utterance's pauses."""

    mismatch: Mismatch
    mean: Floats  # (dim,) of a steady sound
    variance: Floats
    penalty: float  # per frame; it rules out a model of very few frames

    @classmethod
    def fit(cls, feats: Floats, background: Background, distortion: Distortion) -> "PauseModel":
        """By EM, in competition with the compensated background."""
        feats, mismatch = thinned(feats), background.mismatch
        statics, scored = feats[:, : mismatch.num_ceps], mismatch.scored(feats)
        rival, levels = background.scored_loglikes(feats, distortion), mismatch.level(statics)
        weights = (levels <= np.sort(levels)[int(_FIRST_SHARE * len(levels))]).astype(float)
        for _ in range(_ITERS):
            count = weights.sum() + 1e-3
            mean = mismatch.steady(weights @ scored / count)
            squares = np.square(scored - mean)
            variance = noise_variance(squares, weights, background)
            weights = 0.5 + 0.5 * np.tanh((gaussian_loglikes(squares, variance) - rival + _PAUSE_ODDS) / 2)  # logistic
        return cls(mismatch, mean, variance, _OVERFIT / count)

    def __call__(self, feats: Floats) -> Floats:
        """Log-likelihoods (frames,)."""
        return gaussian_loglikes(np.square(self.mismatch.scored(feats) - self.mean), self.variance) - self.penalty


@dataclass(frozen=True, eq=False)
class PauseFloor:
    """A scorer whose silence columns never fall below the pause model."""

    scorer: Scorer
    pauses: Callable[[Floats], Floats]  # scores each frame
    columns: Ints

    def loglikes(self, feats: Floats, start: int = 0, wanted: Flags | None = None) -> Floats:
        scores = self.scorer.loglikes(feats, start, wanted)
        scores[:, self.columns] = np.maximum(scores[:, self.columns], self.pauses(feats)[:, None])
        return scores


@dataclass(frozen=True, eq=False)
class PausesOnly:
    """A scorer that rules out all but its silence columns."""

    scorer: Scorer
    columns: Ints

    def loglikes(self, feats: Floats, start: int = 0, wanted: Flags | None = None) -> Floats:
        scores = self.scorer.loglikes(feats, start, wanted)
        kept = scores[:, self.columns]
        scores[:] = kept.min(axis=1, keepdims=True) - _RULED_OUT
        scores[:, self.columns] = kept
        return scores
