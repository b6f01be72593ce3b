"""Speech through a room and a microphone, and into noise. Samples are one channel, on the scale of 16-bit integers."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kaldinat.arrays import Floats
from kaldinat.errors import UtteranceError

_FRAME_SECONDS = 0.02
_ACTIVE_RANGE_DB = 25
_FILTER_SECONDS = 0.008
_FADE_SECONDS = 0.25


def speech_power(samples: Floats, rate: int) -> float:
    """Mean power of the 20 ms frames within 25 dB of the loudest, so that silence does not change the SNR."""
    if not np.any(samples):
        return 0.0
    length = min(round(rate * _FRAME_SECONDS), len(samples))
    frames = np.asarray(samples[: len(samples) // length * length], np.float64).reshape(-1, length)
    powers = np.mean(frames**2, axis=1)
    return float(powers[powers >= powers.max() * 10 ** (-_ACTIVE_RANGE_DB / 10)].mean())


def add_noise(speech: Floats, noise: Floats, snr_db: float, rate: int, offset: int = 0) -> Floats:
    """Add the noise from sample `offset` on, looping it if it runs out."""
    excerpt = np.asarray(noise[(offset + np.arange(len(speech))) % len(noise)], np.float64)
    power = speech_power(speech, rate)
    if not power > 0:
        raise UtteranceError("it is empty or digital silence, so no SNR can be set")
    if not np.any(excerpt):
        raise UtteranceError("the noise is digital silence for its whole length: cut the silence out of the noise")
    return speech + excerpt * math.sqrt(power / np.mean(excerpt**2) / 10 ** (snr_db / 10))


def add_noises(speech: Floats, noises: Sequence[tuple[Floats, float, int]], rate: int) -> Floats:
    """They take turns. Each comes with its SNR in dB and its offset."""
    if len(noises) == 1:
        noise, snr_db, offset = noises[0]
        return add_noise(speech, noise, snr_db, rate, offset)
    alone = (add_noise(speech, noise, snr_db, rate, offset) - speech for noise, snr_db, offset in noises)
    gains = np.sqrt(turn_weights(len(speech), len(noises), rate))
    return speech + sum(gain * noise for gain, noise in zip(gains, alone, strict=True))


def turn_weights(length: int, turns: int, rate: int) -> Floats:
    """(turns, length): each noise's fraction of the power. The turns are equal, with a linear fade between them."""
    changes = length * np.arange(1, turns)[:, None] / turns
    begun = np.clip(0.5 + (np.arange(length) - changes) / (_FADE_SECONDS * rate), 0, 1)
    return -np.diff(begun, axis=0, prepend=1, append=0)


def reverberate(speech: Floats, response: Floats) -> Floats:
    """At the same level, and with the response's peak at no delay, so that alignments still hold."""
    from scipy.signal import oaconvolve

    if not np.any(speech):
        return speech
    peak = int(np.abs(response).argmax())
    reverberant = oaconvolve(np.asarray(speech, float), response)[peak : peak + len(speech)]
    return np.asarray(reverberant * math.sqrt(np.square(speech, dtype=float).sum() / np.square(reverberant).sum()))


def design_filter(frequencies: ArrayLike, gains_db: ArrayLike, rate: int) -> Floats:
    """A linear-phase filter through the gains at rising frequencies in Hz; flat beyond the first and the last."""
    from scipy.signal import firwin2

    given = np.asarray(frequencies, np.float64)
    points = np.concatenate([[0], given[(given > 0) & (given < rate / 2)], [rate / 2]])
    gains = np.interp(points, given, 10 ** (np.asarray(gains_db, np.float64) / 20))
    return firwin2(round(rate * _FILTER_SECONDS) | 1, points, gains, fs=rate)


def apply_filter(samples: Floats, taps: Floats) -> Floats:
    """Filter without delay or change of length, so that alignments and stereo pairs still hold."""
    if not len(samples):
        return samples
    delay = len(taps) // 2
    return np.convolve(samples, taps)[delay : delay + len(samples)]


def resample(samples: Floats, rate: int, new_rate: int) -> Floats:
    if rate == new_rate:
        return samples
    from scipy.signal import resample_poly

    return resample_poly(samples, new_rate, rate)


def to_int16(samples: Floats) -> NDArray[np.int16]:
    """Round to 16 bits, turning the whole signal down where it would clip."""
    peak = np.abs(samples).max(initial=0)
    return np.round(samples * (32767 / max(peak, 32767))).astype(np.int16)
