"""Drops words that fail a likelihood-ratio test against noise alone.

With its gain lowered to the noise, the model fits any swell of noise as a word. So the words have to beat two rivals:
the UBM, which has speech sounds in any order, and one Gaussian whose mean drifts. A trimmed word is not tested, as
that Gaussian would fit it too well.

Words that fail by far give way to silence. Where they fail narrowly, the uncompensated model may take some away.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.errors import UtteranceError
from kaldinat.features.parts import Features
from kaldinat.features.running import running_mean
from kaldinat.recognition.safeguards.base import WORD_SECONDS, Safeguard, SearchedModel
from kaldinat.recognition.safeguards.silence_floor import gaussian_loglikes, noise_variance
from kaldinat.search.searches import Result, Search

_DRIFT_SECONDS = 0.81  # a changing noise is followed over this window, and a syllable is not
_DRIFT_WEIGHT = 0.3  # of that rival; the UBM has the rest
# The log-likelihood per frame that words gain on noise alone: over the first few seconds, and then while they last.
_CHANCE_GAIN = 0.8
_CHANCE_SECONDS = 3.12
_CHANCE_GAIN_WHEN_SPOKEN = 0.3
_LEAST_WORD_SECONDS = 0.45  # a real word gains at least 1 per frame for so long
_TRIMMED_ALLOWANCE = 2.5  # per frame that is missing from a word's length: one Gaussian fits a trimmed word too well


class SpeechTest(Safeguard):
    name = "speech-test"

    def result(self, result: Result, search: Search, features: Features, model: SearchedModel) -> Result:
        path = result.path
        frames = self.mismatch.frames
        if not len(path.words) or not len(search.silence_columns) or len(features) < frames(WORD_SECONDS):
            return result
        rival = _DRIFT_WEIGHT * self._drifting_noise_loglikes(features)
        rival += (1 - _DRIFT_WEIGHT) * self.ubm.loglikes(features, result.distortion)
        is_spoken = ~np.isin(model.transitions.pdf_of_id[path.alignment], search.silence_columns)
        gain = (path.loglikes - rival)[is_spoken].sum()
        most_by_chance = _CHANCE_GAIN * frames(_CHANCE_SECONDS) + _CHANCE_GAIN_WHEN_SPOKEN * is_spoken.sum()
        if gain > min(_CHANCE_GAIN * len(features), most_by_chance):
            return result

        with suppress(UtteranceError):
            if gain < frames(_LEAST_WORD_SECONDS) * len(path.words):
                other = replace(search, silence_only=True).run(model.compensator, features, result.distortion)
            else:
                other = replace(search, silence_floor=None).run(model.compensator, features, self.ubm.undistorted)
            if other.path.reached_final and len(other.path.words) < len(path.words):
                return replace(other, distortion=result.distortion)
        return result

    def has_speech(self, features: Features, distortion: Distortion) -> bool:
        """The test without a search: whether speech in noise explains the frames better than noise alone."""
        gain = (self.ubm.loglikes(features, distortion) - self._drifting_noise_loglikes(features)).sum()
        return bool(gain > min(0, _TRIMMED_ALLOWANCE * (len(features) - self.mismatch.frames(WORD_SECONDS))))

    def _drifting_noise_loglikes(self, features: Features) -> Floats:
        """(frames,) under a Gaussian about the running mean of the statics."""
        drift = running_mean(features.scored, self.mismatch.frames(_DRIFT_SECONDS))
        squares = np.square(self.mismatch.of_constant(drift) - features.scored)
        variance = noise_variance(squares, np.ones(len(features), np.float32), self.ubm)
        return gaussian_loglikes(squares, variance.astype(np.float32))
