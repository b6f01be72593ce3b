"""Removes rises of the noise within an utterance, as a distortion has only one steady noise.

The running minimum of each mel band gives its floor. What that has above the steady noise is removed, in the stretches
where it passes a likelihood-ratio test.
"""

import numpy as np

from kaldinat.compensation.mismatch import DECIBEL
from kaldinat.features.parts import Features
from kaldinat.features.running import opening, running_mean
from kaldinat.recognition.safeguards.added_noise import added_noise
from kaldinat.recognition.safeguards.base import Safeguard

_FLOOR_SECONDS = 1.5  # a level that lasts so long is noise, not speech
_STEP_SECONDS = 0.05  # between the points at which floors are found; each is the mean over two steps
_FADE_STEPS = 5  # over which floors and decisions are smoothed
_LEAST_RISE_DB = 2.2  # on average over the bands; a steady noise has smaller ones by chance
_LEAST_GAIN = 0.2  # in log-likelihood per frame


class NoiseTracking(Safeguard):
    name = "noise-tracking"

    def features(self, features: Features) -> Features:
        if len(features) < 2 * self.mismatch.frames(_FLOOR_SECONDS):
            return features
        model = added_noise(self.ubm, features)
        step = self.mismatch.frames(_STEP_SECONDS)
        window = round(_FLOOR_SECONDS / _STEP_SECONDS) + 1
        levels = running_mean(np.log(model.energies), 2 * step)[::step]
        floors = running_mean(opening(levels, window), _FADE_STEPS)
        if (floors - np.log(model.noise)).mean(axis=1).max() < _LEAST_RISE_DB * DECIBEL:
            return features

        rises = np.maximum(np.exp(floors) - model.noise, 0)
        gains = model.loglikes(rises[::2], 2 * step) - model.loglikes(0 * rises[::2], 2 * step)
        passes = running_mean(gains.repeat(2)[: len(rises)], window) > _LEAST_GAIN
        rises *= np.convolve(passes, np.ones(_FADE_STEPS) / _FADE_STEPS, "same")[:, None]
        return model.removed(rises.repeat(step, axis=0)[: len(features)])
