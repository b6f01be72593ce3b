"""Dynamic features, as Kaldi's add-deltas computes them."""

from functools import cache

import numpy as np

from kaldinat._kernels.features import filter_frames
from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.features.options import DeltaOptions
from kaldinat.options import as_numbers


@cache
def delta_filters(options: DeltaOptions) -> Floats:
    """(streams, taps): the weight of each neighbouring frame in each stream, statics first."""
    slope = np.arange(-options.delta_window, options.delta_window + 1)
    filters = np.zeros((options.delta_order + 1, 2 * options.delta_order * options.delta_window + 1))
    filters[0, filters.shape[1] // 2] = 1
    for order in range(options.delta_order):
        filters[order + 1] = np.convolve(filters[order], slope / (slope @ slope), "same")
    return filters.astype(np.float32)


def add_deltas(feats: Floats, options: DeltaOptions = DeltaOptions()) -> Floats:
    """(frames, streams × dim) float32: the features with their deltas, as from Kaldi's add-deltas.

    Args:
        feats: (frames, dim). The first and last frames repeat beyond the ends.
        options: The order and the window; by default Kaldi's, 2 and 2.

    >>> add_deltas(feats[:, :13]).shape == feats.shape
    True
    """
    feats = as_numbers("feats", feats)
    if feats.ndim != 2:
        raise KaldinatError(f"feats has the shape {feats.shape}: give (frames, dim)")
    return filter_frames(np.ascontiguousarray(feats, np.float32), delta_filters(options))
