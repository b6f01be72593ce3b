"""A small mixture that sums up a model, for the work on an utterance that has no transcript."""

from dataclasses import replace

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.compensator import AuxiliaryFunction, Compensator
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.extended import ExtendedVtsCompensator
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.models.posteriors import Posteriors

BACKGROUND_SIZE = 128
_MOST_FRAMES = 400
_CLASSES = 8  # of extended VTS
LOUD_SHARE = 0.3
_PAUSE_SHARE = 0.1
_INAUDIBLE = 16.0  # nepers below the model's pauses


class Background:
    def __init__(self, compensator: Compensator) -> None:
        assert compensator.mismatch is not None
        self.mismatch, summary = compensator.mismatch, compensator.background(BACKGROUND_SIZE)
        self._scored: Compensator = (
            ExtendedVtsCompensator(summary, self.mismatch, _CLASSES)
            if self.mismatch.projection
            else VtsCompensator(summary, self.mismatch)
        )
        self.scored_variance = np.asarray(summary.weights @ summary.variances)  # in the features that the model scores
        self.compensator = self._scored.unprojected()
        self._mixture = self.compensator.model
        self.variance = np.asarray(self._mixture.weights @ self._mixture.variances)  # (dim,) of a usual Gaussian
        self.least_variance = np.asarray(self._mixture.variances.min(axis=0))
        self.loud_mean = self._extreme_mean(-1, LOUD_SHARE)  # (ceps,)
        self.quiet_mean = self._extreme_mean(1, _PAUSE_SHARE)
        noise = np.zeros(self.mismatch.dim)
        noise[: len(self.quiet_mean)] = self.quiet_mean - _INAUDIBLE * self.mismatch.basis.matrix.sum(axis=1)
        self.undistorted = Distortion(noise, self.variance, np.zeros(self.mismatch.dim))  # leaves the model as it is

    def loglikes(self, feats: Floats, distortion: Distortion) -> Floats:
        """(frames,) of the cepstra and their deltas."""
        return self.compensator.scorer(distortion).loglikes(self.mismatch.streams(feats))[:, 0]

    def scored_loglikes(self, feats: Floats, distortion: Distortion) -> Floats:
        """(frames,) of the features that the model scores, to set beside its own."""
        return self._scored.scorer(distortion).loglikes(feats)[:, 0]

    def e_step(self, feats: Floats, distortion: Distortion) -> AuxiliaryFunction:
        """Of a long utterance, evenly spaced frames stand for the rest."""
        sample = self.mismatch.streams(feats[:: 1 + len(feats) // _MOST_FRAMES])
        posteriors = Posteriors.from_alignment(np.zeros(len(sample), np.int32))
        weights = posteriors.weights * np.float32(len(feats) / len(sample))
        return self.compensator.e_step(distortion, sample, replace(posteriors, weights=weights))

    def _extreme_mean(self, sign: int, share: float) -> Floats:
        """The static mean of the quietest (sign 1) or loudest (−1) Gaussians that have this share of the weight."""
        statics, weights = self._mixture.means[:, : self.mismatch.num_ceps], self._mixture.weights
        order = np.argsort(sign * self.mismatch.level(statics))
        chosen = order[: np.searchsorted(np.cumsum(weights[order]), share) + 1]
        return np.asarray(np.average(statics[chosen], axis=0, weights=weights[chosen]))
