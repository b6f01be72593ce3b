"""Leaves the model uncompensated unless the distortion passes a likelihood-ratio test against none.

On clean speech from the training microphone, a distortion can only fit what was said, which makes words less distinct.
"""

import numpy as np

from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.ubm import LOUD_FRACTION, MAX_FRAMES
from kaldinat.features.parts import Features
from kaldinat.recognition.safeguards.base import Safeguard

_CHANCE_GAIN = 3.0  # the log-likelihood per frame that a distortion gains on undistorted speech, by fitting it
_CHANCE_SECONDS = 0.5  # it can fit no more speech than this
# A single word's silence always gains, as the noise is fitted to it. So if the word stands clear of the noise, its
# loud frames have to gain too.
_SINGLE_WORD_SECONDS = 1.5
_CLEAR_DB = 21.7
_CHANCE_GAIN_WHEN_LOUD = 2.0  # per frame


class DistortionTest(Safeguard):
    name = "distortion-test"

    def is_distorted(self, features: Features, distortion: Distortion) -> bool:
        mismatch = self.mismatch
        features = features.subsampled(MAX_FRAMES)
        noisy, clean = (self.ubm.unprojected.scorer(each) for each in (distortion, self.ubm.undistorted))
        gains = (noisy.loglikes(features.streams) - clean.loglikes(features.streams))[:, 0]
        if len(features) <= mismatch.frames(_SINGLE_WORD_SECONDS):
            levels = mismatch.level(features.cepstra)
            is_loud = levels >= np.quantile(levels, 1 - LOUD_FRACTION)
            snr = levels[is_loud].mean() - mismatch.level(distortion.noise_mean[: features.num_ceps])
            if snr > _CLEAR_DB and gains[is_loud].mean() < _CHANCE_GAIN_WHEN_LOUD:
                return False
        return bool(gains.sum() > _CHANCE_GAIN * min(len(features), mismatch.frames(_CHANCE_SECONDS)))
