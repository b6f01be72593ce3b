"""The change of rate behind --allow-downsample and --allow-upsample."""

import math

import numpy as np

from kaldinat.arrays import Floats

_ZERO_CROSSINGS = 6
_BANDWIDTH = 0.99


def resample_as_kaldi(samples: Floats, rate: int, new_rate: int) -> Floats:
    """With Kaldi's short filter, whose droop is part of the features that a model has learnt."""
    from scipy.signal import resample_poly

    common_rate = math.lcm(rate, new_rate)
    crossings_per_tap = _BANDWIDTH * min(rate, new_rate) / common_rate
    reach = int(_ZERO_CROSSINGS / crossings_per_tap)
    crossings = np.arange(-reach, reach + 1) * crossings_per_tap
    taps = crossings_per_tap * np.sinc(crossings) * np.cos(np.pi / 2 * crossings / _ZERO_CROSSINGS) ** 2
    return np.asarray(resample_poly(samples, new_rate, rate, window=taps))
