"""Gives silence at least the score of one Gaussian that is fitted to the utterance's own non-speech.

Noise makes every sound that it masks look like itself. A weak phone then fits a pause as well as silence does, or
better, as a silence model also has Gaussians for breath and clicks. Without the floor, pauses are heard as words.
"""

from dataclasses import replace

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.ubm import MAX_FRAMES, Ubm
from kaldinat.features.parts import Features
from kaldinat.recognition.safeguards.base import WORD_SECONDS, Safeguard
from kaldinat.search.searches import Search

_INITIAL_FRACTION = 0.3  # of the frames, the quietest, are the silence when EM starts
_ITERS = 3
_SILENCE_LOG_ODDS = 2.0  # in EM against the UBM, which has Gaussians for silence too
_OVERFIT_SECONDS = 1.0  # fitted to so much silence, the Gaussian gains 1 in log-likelihood per frame by chance
_VARIANCE_SECONDS = 0.1  # the weight of the prior on its variance, which a few frames would make too narrow
_VARIANCE_RATIO = 0.35  # of that prior to the variance of the model's Gaussians


def noise_variance(squares: Floats, weights: Floats, ubm: Ubm) -> Floats:
    """(dim,) from squared errors (frames, dim) and the frames' weights."""
    mixture = ubm.scored.model
    prior = _VARIANCE_RATIO * mixture.weights @ mixture.variances
    prior_frames = ubm.mismatch.frames(_VARIANCE_SECONDS)
    return np.asarray((weights @ squares + prior_frames * prior) / (weights.sum() + prior_frames))


def gaussian_loglikes(squares: Floats, variance: Floats) -> Floats:
    """(frames,) from squared errors (frames, dim)."""
    return np.asarray(-0.5 * (squares @ (1 / variance) + np.log(2 * np.pi * variance).sum()))


class SilenceFloor(Safeguard):
    name = "silence-floor"

    def search(self, search: Search, features: Features, distortion: Distortion) -> Search:
        if search.silence_floor is not None or not len(search.silence_columns):
            return search
        if search.has_transcript and len(features) < self.mismatch.frames(WORD_SECONDS):
            return search  # its quietest frames may be a phone, which training must not lose to silence
        return replace(search, silence_floor=self._floor(features, distortion))

    def _floor(self, features: Features, distortion: Distortion) -> Floats:
        """(frames,) log-likelihoods. The Gaussian is found by EM, in competition with the compensated UBM."""
        sample = features.subsampled(MAX_FRAMES)
        speech_loglikes = self.ubm.loglikes(sample, distortion)
        levels = self.mismatch.level(sample.cepstra)
        weights = (levels <= np.quantile(levels, _INITIAL_FRACTION)).astype(float)
        for _ in range(_ITERS):
            count = weights.sum() + 1e-3
            mean = self.mismatch.of_constant(weights @ sample.scored / count)
            squares = np.square(sample.scored - mean)
            variance = noise_variance(squares, weights, self.ubm)
            log_odds = gaussian_loglikes(squares, variance) - speech_loglikes + _SILENCE_LOG_ODDS
            weights = 0.5 + 0.5 * np.tanh(log_odds / 2)  # the logistic function
        overfit = self.mismatch.frames(_OVERFIT_SECONDS) / count
        return np.asarray(gaussian_loglikes(np.square(features.scored - mean), variance) - overfit)
