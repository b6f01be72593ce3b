"""Removes late reverberation, which lasts longer than a frame, so that no channel can stand for it.

It is taken to be a noise that follows the energy of the speech a while before. Its level is the likeliest one, and it
is removed only if it passes a likelihood-ratio test against a dry room.
"""

from dataclasses import replace

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.features.parts import Features
from kaldinat.recognition.safeguards.added_noise import AddedNoise, added_noise
from kaldinat.recognition.safeguards.base import Safeguard

_LEAST_SECONDS = 1.0  # a shorter utterance has too few decays to judge a room by
_DELAY_SECONDS = 0.05  # earlier reflections are left to the channel
_SMOOTHING_SECONDS = 0.0196  # the time constant with which the speech's energy is averaged
_LEVELS_DB = (-14.0, -8.0, -2.0)  # below that energy: those that are tried, evenly spaced
_UNDECAYED_DB = 2.55  # the level of an endless decay; fitted in simulated rooms
_SUBTRACTED_DB = -3.0  # below the likeliest level, which also explains some of the speech's own continuity
_LEAST_GAIN = 0.55  # in log-likelihood per frame; dry speech gains less from its continuity
_CHANCE_SECONDS = 0.2  # and by chance it gains 1 per frame for so long
_SAMPLE_FRAMES = 150  # on which a level is judged


class Dereverberation(Safeguard):
    name = "dereverberation"

    def features(self, features: Features) -> Features:
        if len(features) < self.mismatch.frames(_LEAST_SECONDS):
            return features
        model = added_noise(self.ubm, features)
        echo = self._delayed(np.maximum(model.energies - model.noise, 0))
        level = self._likeliest_level(model, echo)
        if level is None:
            return features
        mean_delay = _DELAY_SECONDS + self.mismatch.frame_shift / np.expm1(
            self.mismatch.frame_shift / _SMOOTHING_SECONDS
        )
        t60 = 60 * mean_delay / (_UNDECAYED_DB - level)
        return replace(model.removed(10 ** ((level + _SUBTRACTED_DB) / 10) * echo), t60=float(t60))

    def _delayed(self, energies: Floats) -> Floats:
        """(frames, bins): the smoothed energies of a while ago."""
        decay = float(np.exp(-self.mismatch.frame_shift / _SMOOTHING_SECONDS))
        smoothed = (1 - decay) * energies
        reach = 1
        while decay**reach > 1e-3:  # each round doubles the length of the exponential window
            smoothed[reach:] += decay**reach * smoothed[:-reach]
            reach *= 2
        delay = self.mismatch.frames(_DELAY_SECONDS)
        return np.vstack([np.zeros_like(energies[:delay]), smoothed[:-delay]])

    def _likeliest_level(self, model: AddedNoise, echo: Floats) -> float | None:
        """In dB, or None in a dry room. A frame is explained by earlier ones, so levels compare with no Jacobian."""
        step = max(2, len(echo) // _SAMPLE_FRAMES)
        dry = model.loglikes(0 * echo[::step], step).mean()
        least = _LEAST_GAIN + self.mismatch.frames(_CHANCE_SECONDS) / len(echo)
        gains = (float(model.loglikes(10 ** (level / 10) * echo[::step], step).mean() - dry) for level in _LEVELS_DB)
        low = next(gains)
        if low < least / 3:  # most speech is dry, and this saves trying the others
            return None
        middle, high = gains
        if max(low, middle, high) < least:
            return None
        peak = 0.5 * (high - low) / max(2 * middle - low - high, 1e-6)  # of a parabola through the three
        return float(_LEVELS_DB[1] + (_LEVELS_DB[2] - _LEVELS_DB[1]) * np.clip(peak, -1, 1.3))
