"""MFCCs equal to those of Kaldi's compute-mfcc-feats, with a dither that can be repeated."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldinat.arrays import Floats, Ints
from kaldinat.errors import KaldinatError
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.filterbank import mel_filters
from kaldinat.features.options import MfccOptions
from kaldinat.log import logger
from kaldinat.options import as_numbers, require_type

_BLOCK = 32  # frames at a time, so that they stay in the cache
_ENERGY_FLOOR = np.finfo(np.float32).eps
_MAX_FRAME = 1 << 15  # samples


def _window(options: MfccOptions, length: int) -> Floats:
    angles = np.linspace(0, 2 * np.pi, length)
    hann = 0.5 - 0.5 * np.cos(angles)
    return {
        "povey": hann**0.85,
        "hanning": hann,
        "hamming": 0.54 - 0.46 * np.cos(angles),
        "sine": np.sin(angles / 2),
        "blackman": options.blackman_coeff - 0.5 * np.cos(angles) + (0.5 - options.blackman_coeff) * np.cos(2 * angles),
        "rectangular": np.ones(length),
    }[options.window_type]


def frame_sizes(options: MfccOptions) -> tuple[int, int]:
    """Length and shift, in samples."""
    length, shift = (options.sample_frequency * 0.001 * ms for ms in (options.frame_length, options.frame_shift))
    if not (2 <= length <= _MAX_FRAME and 1 <= shift <= _MAX_FRAME):
        raise KaldinatError(
            f"Frames of {length:g} samples every {shift:g} are out of range: "
            "give --frame-length and --frame-shift in milliseconds, and --sample-frequency in Hz"
        )
    return int(length), int(shift)


def frame_offset(options: MfccOptions) -> float:
    """In seconds. Frame t stands for the shift around its centre, which starts at t × shift + this."""
    length, shift = frame_sizes(options)
    return (length - shift) / 2 / options.sample_frequency if options.snip_edges else 0.0


def count_frames(num_samples: int, options: MfccOptions) -> int:
    length, shift = frame_sizes(options)
    return max(0, 1 + (num_samples - length) // shift) if options.snip_edges else (num_samples + shift // 2) // shift


class _Extractor:
    def __init__(self, options: MfccOptions) -> None:
        self.options = options
        self.length, self.shift = frame_sizes(options)
        if options.preemphasis_coefficient > 1:
            raise KaldinatError("--preemphasis-coefficient is above 1: give a value from 0 to 1")
        self.fft_size = 1 << (self.length - 1).bit_length() if options.round_to_power_of_two else self.length
        self.window = _window(options, self.length)
        self.filters = mel_filters(options, self.fft_size)
        basis = CepstralBasis.from_options(replace(options, use_energy=False))
        self.transform = basis.matrix.T
        self.c0_index = int(basis.order.argmin())

    def frames(self, samples: Floats) -> Floats:
        """(frames, length), a view."""
        count = count_frames(len(samples), self.options)
        if not count:
            return np.zeros((0, self.length))
        if not self.options.snip_edges:
            start = self.length + self.shift // 2 - self.length // 2
            samples = np.pad(samples, self.length, "symmetric")[start:]
        return sliding_window_view(samples, self.length)[:: self.shift][:count]

    def cepstra(self, frames: Floats, rng: np.random.Generator) -> Floats:
        """(frames, ceps) from frames of samples (frames, length). `rng` gives the dither."""
        options = self.options
        signal = frames.astype(np.float64)
        if options.dither:
            signal += options.dither * rng.standard_normal(signal.shape, np.float32)
        if options.remove_dc_offset:
            signal -= signal.mean(axis=1, keepdims=True)
        raw = signal.copy() if options.use_energy and options.raw_energy else signal
        signal[:, 1:] -= options.preemphasis_coefficient * signal[:, :-1]
        signal[:, 0] *= 1 - options.preemphasis_coefficient
        signal *= self.window
        spectrum = np.fft.rfft(signal, self.fft_size)
        energies = (spectrum.real**2 + spectrum.imag**2) @ self.filters
        cepstra = np.log(np.maximum(energies, _ENERGY_FLOOR)) @ self.transform
        if options.use_energy:
            energy = np.square(raw).sum(axis=1)
            cepstra[:, self.c0_index] = np.log(energy.clip(max(_ENERGY_FLOOR, options.energy_floor)))
        return np.asarray(cepstra)


_extractor = lru_cache(maxsize=8)(_Extractor)


def compute_mfcc(samples: Floats | Ints, options: MfccOptions = MfccOptions(), seed: int = 0) -> Floats:
    """(frames, ceps) float32 MFCCs, equal to those of Kaldi's compute-mfcc-feats.

    Args:
        samples: (samples,) of one channel, on the scale of 16-bit integers, at the rate of the options.
        options: `MfccOptions`.
        seed: Fixes the dither.

    >>> import soundfile
    >>> compute_mfcc(soundfile.read("noisy.wav", dtype="int16")[0]).shape
    (116, 13)
    """
    require_type("options", options, MfccOptions, "MfccOptions")
    signal = np.asarray(as_numbers("samples", samples), np.float32)
    if signal.ndim != 1:
        raise KaldinatError(f"The samples have the shape {signal.shape}: pass one channel, as a 1-D array")
    peak = np.abs(signal).max(initial=0)
    if peak > 1 << 22 or (peak < 2 and (signal != signal.round()).any()):
        logger.warning(
            "The samples reach %g, but Kaldi's models expect the range of 16-bit integers: scale them to it", peak
        )
    extractor = _extractor(options)
    frames = extractor.frames(signal)
    rng = np.random.default_rng(seed)
    feats = np.empty((len(frames), options.num_ceps), np.float32)
    for start in range(0, len(frames), _BLOCK):
        feats[start : start + _BLOCK] = extractor.cepstra(frames[start : start + _BLOCK], rng)
    if options.subtract_mean and len(feats):
        feats -= feats.mean(axis=0, dtype=np.float64)
    return feats


def check_options(options: MfccOptions) -> None:
    """Raise now for options that `compute_mfcc` would refuse."""
    _extractor(options)
