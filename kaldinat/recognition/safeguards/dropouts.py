"""Fills digital silence within a noisy recording, such as padding or a muted stretch, with the recording's own noise.

The quietest frames are where the noise is estimated from, so the digital silence would be taken for it. Clean speech
whose pauses are digitally silent has no steady noise to fill them with, and is left as it is.
"""

from dataclasses import replace

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.mismatch import DECIBEL
from kaldinat.features.parts import Features
from kaldinat.recognition.safeguards.base import Safeguard

_FLAT_DB = 3.5  # frames of digital silence, dithered or not, lie this close to the lowest level
_GAP_DB = 10.9  # the real noise lies at least this far above it
_STEADY_DB = 4.3  # the quietest frames of real noise lie this close together, unlike the onsets of clean speech
_STEADY_BINS_DB = 4.8  # and the standard deviation of their mel bins is less than this
_REACH_SECONDS = 0.06  # frames this near to the silence overlap it, by their window or their deltas
_LEAST_SOUND_SECONDS = 0.6  # less may be one word between clean pauses, whose weakest phone looks like a noise
_LEAST_NOISE_SECONDS = 0.1
_NOISE_FRACTION = 1 / 7  # of the other frames, the quietest, are the noise


class Dropouts(Safeguard):
    name = "dropouts"

    def features(self, features: Features) -> Features:
        mismatch = self.mismatch
        levels = mismatch.level(features.cepstra)
        reach = mismatch.frames(_REACH_SECONDS)
        is_silent = levels < levels.min() + _FLAT_DB
        is_touched = np.convolve(is_silent, np.ones(2 * reach + 1))[reach:-reach] > 0
        sound = np.flatnonzero(~is_touched)
        if len(sound) < mismatch.frames(_LEAST_SOUND_SECONDS) or levels[sound].min() < levels.min() + _GAP_DB:
            return features

        count = max(mismatch.frames(_LEAST_NOISE_SECONDS), int(_NOISE_FRACTION * len(sound)))
        quiet = sound[np.argsort(levels[sound], kind="stable")[:count]]
        spectra = features.cepstra[quiet] @ mismatch.basis.inverse.T / DECIBEL
        if np.ptp(levels[quiet]) > _STEADY_DB or spectra.var(axis=0).mean() > _STEADY_BINS_DB**2:
            return features

        def filled(values: Floats, frames: np.ndarray) -> Floats:
            copy = values.copy()
            copy[frames] = values[np.resize(quiet, frames.sum())]
            return copy

        # Frames beside the silence lose their deltas, which show its edge, but keep any cepstra that are real.
        streams = filled(features.streams, is_touched)
        streams[:, : features.num_ceps] = filled(features.cepstra, is_touched & (levels < levels[quiet].min()))
        scored = filled(features.scored, is_touched) if mismatch.projection else streams
        return replace(features, scored=scored, streams=streams)
