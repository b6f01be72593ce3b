"""Changes of the sample rate."""

import math

import numpy as np

from kaldinat.arrays import Floats

_BANDWIDTH = 0.99


def windowed_sinc(crossings: Floats, reach: int) -> Floats:
    """Kaldi's low-pass filter at these times, counted in its zero crossings, of which it has `reach` on each side."""
    return np.asarray(np.sinc(crossings) * np.cos(np.pi / 2 * crossings / reach) ** 2 * (np.abs(crossings) < reach))


def resample_as_kaldi(samples: Floats, rate: int, new_rate: int, cutoff: float = 0.0, reach: int = 6) -> Floats:
    """With Kaldi's short filter, whose droop is part of the features that a model has learnt."""
    from scipy.signal import resample_poly

    crossings_per_tap = (2 * cutoff or _BANDWIDTH * min(rate, new_rate)) / math.lcm(rate, new_rate)
    half = int(reach / crossings_per_tap)
    taps = crossings_per_tap * windowed_sinc(np.arange(-half, half + 1) * crossings_per_tap, reach)
    return np.asarray(resample_poly(samples, new_rate, rate, window=taps))
