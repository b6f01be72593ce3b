"""Leaves the model uncompensated for a single word that stands clear of its noise.

There a distortion can only fit what was said, which makes words less distinct. The word's silence always gains, as the
noise is fitted to it, so the likelihood-ratio test against no distortion is made on the loud frames alone.
"""

import numpy as np

from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.ubm import LOUD_FRACTION
from kaldinat.features.parts import Features
from kaldinat.recognition.safeguards.base import Safeguard

_MOST_SECONDS = 1.5  # a word with the silence around it; more speech than this pins its distortion down
_CLEAR_DB = 21.7  # above the noise, which then masks none of the loud frames
_CHANCE_GAIN = 2.0  # the log-likelihood per frame that a distortion gains on clean speech, by fitting it


class CleanWord(Safeguard):
    name = "clean-word"

    def is_distorted(self, features: Features, distortion: Distortion) -> bool:
        if len(features) > self.mismatch.frames(_MOST_SECONDS):
            return True
        levels = self.mismatch.level(features.cepstra)
        is_loud = levels >= np.quantile(levels, 1 - LOUD_FRACTION)
        if levels[is_loud].mean() - self.mismatch.level(distortion.noise_mean[: features.num_ceps]) <= _CLEAR_DB:
            return True
        loud = features.streams[is_loud]
        noisy, clean = (self.ubm.unprojected.scorer(each).loglikes(loud) for each in (distortion, self.ubm.undistorted))
        return bool((noisy - clean).mean() >= _CHANCE_GAIN)
