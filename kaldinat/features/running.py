"""Running means and minima over frames, as in scipy.ndimage, whose import would add 0.2 s to every job of decoding."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldinat.arrays import Floats


def running_mean(values: Floats, size: int) -> Floats:
    """(frames, ...): over `size` frames about each."""
    sums = _reflected(values, size // 2 + 1, (size - 1) // 2).cumsum(axis=0, dtype=float)
    return ((sums[size:] - sums[:-size]) / size).astype(values.dtype)


def opening(values: Floats, size: int) -> Floats:
    """(frames, ...): a running minimum and then a running maximum, which keeps a step where it is. `size` is odd."""
    minima = sliding_window_view(_reflected(values, size // 2, size // 2), size, axis=0).min(axis=-1)
    return np.asarray(sliding_window_view(_reflected(minima, size // 2, size // 2), size, axis=0).max(axis=-1))


def _reflected(values: Floats, before: int, after: int) -> Floats:
    return np.pad(values, [(before, after)] + [(0, 0)] * (values.ndim - 1), "symmetric")
