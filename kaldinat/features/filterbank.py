"""Triangular filters spaced on the mel scale."""

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.features.options import MfccOptions
from kaldinat.log import logger


def _mel(hertz: Floats) -> Floats:
    return 1127 * np.log1p(hertz / 700)


def filter_edges(options: MfccOptions) -> Floats:
    """(bins + 2,) in Hz: filter k rises from edge k to its centre, edge k + 1, and falls to edge k + 2."""
    nyquist = options.sample_frequency / 2
    low = options.low_freq
    high = options.high_freq if options.high_freq > 0 else nyquist + options.high_freq
    if not low < high <= nyquist:
        raise KaldinatError(
            f"The mel filters span {low:g} to {high:g} Hz: keep --low-freq < --high-freq <= {nyquist:g}"
        )
    first, last = _mel(np.array([low, high]))
    edges = 700 * np.expm1(np.linspace(first, last, options.num_mel_bins + 2) / 1127)
    warp = options.vtln_warp
    if warp == 1:
        return edges
    upper_knee = options.vtln_high + (nyquist if options.vtln_high < 0 else 0)
    knees = np.array([options.vtln_low * max(1, warp), upper_knee * min(1, warp)])
    if not low < options.vtln_low <= knees[0] < knees[1] <= upper_knee < high:
        raise KaldinatError(
            "The warp's knees are out of order: put --vtln-low and --vtln-high inside the filters' span"
        )
    return np.interp(edges, [low, *knees, high], [low, *knees / warp, high])


def mel_filters(options: MfccOptions, fft_size: int) -> Floats:
    """(fft_size // 2 + 1, bins): the weight of each point of a power spectrum in each filter."""
    edges = _mel(filter_edges(options))
    points = _mel(np.fft.rfftfreq(fft_size, 1 / options.sample_frequency))[:, None]
    rising, falling = (points - edges[:-2]) / np.diff(edges[:-1]), (edges[2:] - points) / np.diff(edges[1:])
    weights = np.maximum(np.minimum(rising, falling), 0)
    if empty := int((~weights.any(axis=0)).sum()):
        logger.warning("%d mel filters cover no point of the spectrum, and are constant: lower --num-mel-bins", empty)
    return weights
