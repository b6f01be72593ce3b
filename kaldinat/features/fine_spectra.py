"""Mel spectra from short windows, several to a frame, which show a change between phones more sharply than MFCCs."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from kaldinat.arrays import Floats
from kaldinat.features.filterbank import mel_filters
from kaldinat.features.mfcc import frame_offset, frame_sizes
from kaldinat.features.options import MfccOptions

STEPS = 5  # to a frame
_WINDOW_SECONDS = 0.01
_LEVELS_PER_NEPER = 8  # a byte then spans 138 dB
_BLOCK = 256  # windows at a time, so that they stay in the cache

Levels = NDArray[np.uint8]


def fine_spectra(samples: Floats, num_frames: int, options: MfccOptions) -> Levels:
    """(frames, STEPS, bins), in a byte each. The steps part the shift around each frame's centre evenly."""
    window, filters = _analysis(options)
    shift = frame_sizes(options)[1]
    centres = frame_offset(options) * options.sample_frequency + (np.arange(num_frames * STEPS) + 0.5) * shift / STEPS
    padded = np.pad(samples.astype(np.float32), (len(window) // 2 + shift + 1, len(window) + shift))
    windows = sliding_window_view(padded[1:] - np.float32(options.preemphasis_coefficient) * padded[:-1], len(window))
    starts = np.round(centres).astype(int) + shift
    levels = np.empty((len(starts), options.num_mel_bins), np.uint8)
    for first in range(0, len(starts), _BLOCK):
        spectra = np.fft.rfft(windows[starts[first : first + _BLOCK]] * window, 2 * len(filters) - 2)
        energies = (spectra.real**2 + spectra.imag**2) @ filters
        levels[first : first + _BLOCK] = np.minimum(np.log1p(energies) * _LEVELS_PER_NEPER + 0.5, 255)
    return levels.reshape(num_frames, STEPS, options.num_mel_bins)


def mel_energies(levels: Levels) -> Floats:
    """(frames × STEPS, bins), on the scale of the MFCCs' mel energies."""
    return np.asarray(np.exp(levels.reshape(-1, levels.shape[-1]) / np.float32(_LEVELS_PER_NEPER)))


@lru_cache(maxsize=4)
def _analysis(options: MfccOptions) -> tuple[Floats, Floats]:
    """The window, with the energy of a frame's, and the model's mel filters for an FFT of half a frame's size."""
    length = frame_sizes(options)[0]
    fft_size = max(4, 1 << (length - 1).bit_length())
    window = np.hanning(min(round(_WINDOW_SECONDS * options.sample_frequency), fft_size // 2) + 2)[1:-1]
    window *= np.sqrt(np.square(np.hanning(length)).sum() / np.square(window).sum())
    filters = np.pad(mel_filters(options, fft_size), ((1, 1), (0, 0)))
    halved = filters[1:-1:2] + (filters[:-2:2] + filters[2::2]) / 2
    return window.astype(np.float32), halved.astype(np.float32)
