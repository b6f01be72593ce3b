"""A second noise, whose mel energies L change from frame to frame: late reverberation, or a rise of the noise.

Under it the mean of a Gaussian moves by C log(1 + L / exp(C⁺ ν)), where ν is its mean under the utterance's distortion.
A small UBM gives the likelihood of any L, and the expected move, which is subtracted from the cepstra. The steady noise
stays, for the model to be compensated for.
"""

from functools import lru_cache
from typing import cast

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.estimation import DistortionEstimator
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.compensation.prior import DistortionPrior
from kaldinat.compensation.ubm import Ubm
from kaldinat.features.parts import Features
from kaldinat.recognition.safeguards.priors import Priors

_GAUSSIANS = 24  # few, as each is moved for every frame
_ITERS = 2  # of EM on the distortion
_POSTERIOR_SCALE = 0.5  # smooths the expected move
_BLOCK_FRAMES = 512


@lru_cache(maxsize=2)
def _small_estimator(ubm: Ubm) -> DistortionEstimator:
    small = Ubm(ubm.unprojected, _GAUSSIANS)
    return DistortionEstimator(small, Priors(small).prior(DistortionPrior.flat(small.mismatch)))


class AddedNoise:
    """For one utterance. Its mel energies are `energies` (frames, bins), and its steady noise's `noise` (bins,)."""

    def __init__(self, ubm: Ubm, features: Features) -> None:
        estimator = _small_estimator(ubm)
        distortion = estimator.start(features, _ITERS)
        noisy = cast(VtsCompensator, estimator.ubm.scored).compensated(distortion)
        variances = noisy.variances[:, : features.num_ceps].astype(np.float32)
        self._mismatch = ubm.mismatch
        self._features = features
        self._means = noisy.means[:, : features.num_ceps].astype(np.float32)
        self._precisions = 1 / variances
        self._constants = (np.log(noisy.weights + 1e-30) - 0.5 * np.log(variances).sum(axis=1)).astype(np.float32)
        self._reciprocals = self._mel_energies(-self._means)
        self.energies = self._mel_energies(features.cepstra)
        self.noise = self._mel_energies(distortion.noise_mean[: features.num_ceps])

    def loglikes(self, added: Floats, step: int) -> Floats:
        """Of every `step`th frame, under the added energies L (those frames, bins)."""
        return self._fit(self._features.cepstra[::step], added)[0]

    def removed(self, added: Floats) -> Features:
        """The features without the added energies L (frames, bins)."""
        frames = np.flatnonzero(added.any(axis=1))
        if not len(frames):
            return self._features
        change = np.zeros_like(self._features.cepstra)
        change[frames] = -self._fit(self._features.cepstra[frames], added[frames])[1]
        return self._mismatch.shifted(self._features, change)

    def _fit(self, cepstra: Floats, added: Floats) -> tuple[Floats, Floats]:
        """The log-likelihoods (frames,), and the expected moves (frames, ceps)."""
        loglikes = np.empty(len(cepstra), np.float32)
        expected = np.empty_like(cepstra)
        basis = self._mismatch.basis.matrix.T.astype(np.float32)
        for start in range(0, len(cepstra), _BLOCK_FRAMES):
            block = slice(start, start + _BLOCK_FRAMES)
            ratios = (added[block, None] * self._reciprocals).reshape(-1, added.shape[1])
            moves = (np.log(1 + ratios, out=ratios) @ basis).reshape(-1, *self._means.shape)
            errors = cepstra[block, None] - self._means - moves  # (frames, gaussians, ceps)
            scores = self._constants - 0.5 * np.einsum("tkc,tkc,kc->tk", errors, errors, self._precisions)
            best = scores.max(axis=1, keepdims=True)
            weights = np.exp(_POSTERIOR_SCALE * (scores - best))
            loglikes[block] = best[:, 0] + np.log(np.exp(scores - best).sum(axis=1))
            expected[block] = (weights[:, None] @ moves)[:, 0] / weights.sum(axis=1, keepdims=True)
        return loglikes, expected

    def _mel_energies(self, cepstra: Floats) -> Floats:
        return np.exp((cepstra @ self._mismatch.basis.inverse.T).clip(-40, 40), dtype=np.float32)


added_noise = lru_cache(maxsize=1)(AddedNoise)  # two safeguards ask in turn, mostly about the same features
