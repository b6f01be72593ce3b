"""The universal background model (UBM): one small mixture that sums up a model, for work without a transcript."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.compensator import AuxiliaryFunction, Compensator
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.extended import ExtendedVtsCompensator
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.features.parts import Features
from kaldinat.models.posteriors import Posteriors

LOUD_FRACTION = 0.3  # of any utterance's frames, the loudest, are taken to be speech
MAX_FRAMES = 3000  # of a longer utterance, evenly spaced frames stand for the rest
_MAX_E_STEP_FRAMES = 400  # the same in an E-step, which costs more
_SILENCE_FRACTION = 0.1  # of the model's weight, the quietest, is taken to be silence
_INAUDIBLE_DB = 70.0  # a noise this far below the model's silence changes nothing
_CLASSES = 8  # of extended VTS


@dataclass(frozen=True, eq=False)
class Ubm:
    """It is clustered from the model of `source` when it is first used."""

    source: Compensator
    size: int = 128

    @property
    def mismatch(self) -> Mismatch:
        return self.source.mismatch

    @cached_property
    def scored(self) -> Compensator:
        """The UBM on what the model scores, so that the likelihoods of the two can be compared."""
        mixture = self.source.ubm(self.size)
        if self.mismatch.projection:
            return ExtendedVtsCompensator(mixture, self.mismatch, _CLASSES)
        return VtsCompensator(mixture, self.mismatch)

    @property
    def unprojected(self) -> Compensator:
        """The UBM on the cepstra and their deltas."""
        return self.scored.unprojected()

    @cached_property
    def variance(self) -> Floats:
        """(streams × ceps,) of an average Gaussian."""
        mixture = self.unprojected.model
        return np.asarray(mixture.weights @ mixture.variances)

    @cached_property
    def speech_mean(self) -> Floats:
        """(ceps,) of the loudest Gaussians."""
        return self._extreme_mean(-1, LOUD_FRACTION)

    @cached_property
    def silence_mean(self) -> Floats:
        """(ceps,) of the quietest Gaussians."""
        return self._extreme_mean(1, _SILENCE_FRACTION)

    @cached_property
    def undistorted(self) -> Distortion:
        """The distortion that leaves the model as it is."""
        noise, channel = np.zeros((2, self.mismatch.dim))
        noise[: self.mismatch.num_ceps] = self.silence_mean - _INAUDIBLE_DB * self.mismatch.one_decibel
        return Distortion(noise, self.variance, channel)

    def loglikes(self, features: Features, distortion: Distortion) -> Floats:
        """(frames,) of what the model scores."""
        return self.scored.scorer(distortion).loglikes(features.scored)[:, 0]

    def e_step(self, features: Features, distortion: Distortion) -> AuxiliaryFunction:
        """On a sample of the frames, which is weighted to stand for all."""
        sample = features.subsampled(_MAX_E_STEP_FRAMES)
        posteriors = Posteriors.from_alignment(np.zeros(len(sample), np.int32))
        weights = posteriors.weights * np.float32(len(features) / len(sample))
        return self.scored.auxiliary(distortion, sample.streams, replace(posteriors, weights=weights))

    def _extreme_mean(self, sign: int, fraction: float) -> Floats:
        """The static mean of the quietest (sign 1) or loudest (−1) Gaussians that have this fraction of the weight."""
        mixture = self.unprojected.model
        cepstra = mixture.means[:, : self.mismatch.num_ceps]
        order = np.argsort(sign * self.mismatch.level(cepstra))
        chosen = order[: np.searchsorted(np.cumsum(mixture.weights[order]), fraction) + 1]
        return np.asarray(np.average(cepstra[chosen], axis=0, weights=mixture.weights[chosen]))
