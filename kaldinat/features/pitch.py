"""Pitch features as from Kaldi's compute-and-process-kaldi-pitch-feats, without its noise on the delta."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldinat._kernels.features import smooth_path
from kaldinat.arrays import Floats, Ints
from kaldinat.features.deltas import add_deltas
from kaldinat.features.options import DeltaOptions, MfccOptions
from kaldinat.features.resampling import resample_as_kaldi, windowed_sinc

# Kaldi's defaults.
_RATE = 4000
_CUTOFF = 1000.0
_SINC_REACH = 5
_BALLAST = 7000.0
_SOFT_MIN_F0 = 10.0
_MEAN_FRAMES = 75  # on each side


@dataclass(frozen=True)
class PitchOptions:
    min_f0: float = 50.0
    max_f0: float = 400.0
    penalty_factor: float = 0.1
    delta_pitch: float = 0.005  # the relative step between lags
    features: tuple[str, ...] = ("voicing", "normalised", "delta")  # and "raw", in Kaldi's order


def compute_pitch(samples: Floats, num_frames: int, mfcc: MfccOptions, options: PitchOptions) -> Floats:
    """(frames, features), to go beside that many frames of cepstra."""
    signal = resample_as_kaldi(np.asarray(samples, float), round(mfcc.sample_frequency), _RATE, _CUTOFF, 1)
    step = np.log1p(options.delta_pitch)
    lags = np.exp(step * np.arange(1 + np.log(options.max_f0 / options.min_f0) // step)) / options.max_f0  # seconds
    measured = np.arange(
        max(0, int(np.ceil(_RATE / options.max_f0 - _SINC_REACH / 2))),
        int(_RATE / options.min_f0 + _SINC_REACH / 2) + 1,
    )
    length = int(_RATE * mfcc.frame_length / 1000)
    products, norms = _correlations(signal, num_frames, measured, length, mfcc)
    to_lags = windowed_sinc(_RATE * lags - measured[:, None], _SINC_REACH)

    # The ballast flattens the correlation of quiet frames, so that the track bridges them.
    costs = 1 - _ratio(products, norms + _BALLAST * (signal.var() * length) ** 2) @ to_lags * (1 - _SOFT_MIN_F0 * lags)
    path = smooth_path(costs.astype(np.float32), options.penalty_factor * step**2)
    correlation = np.einsum("tm,mt->t", _ratio(products, norms), to_lags[:, path]).clip(-1, 1)
    log_pitch = -np.log(lags[path])
    columns = {
        "voicing": 2 * ((1.0001 - correlation) ** 0.15 - 1),
        "normalised": 2 * (log_pitch - _local_mean(log_pitch, _voicing_probability(correlation))),
        "delta": 10 * add_deltas(log_pitch[:, None].astype(np.float32), DeltaOptions(1))[:, 1],
        "raw": log_pitch,
    }
    return np.column_stack([columns[name] for name in options.features]).astype(np.float32)


def _correlations(signal: Floats, count: int, lags: Ints, length: int, mfcc: MfccOptions) -> tuple[Floats, Floats]:
    """(frames, lags) each: the product of a frame with its lagged copy, and that of their energies."""
    shift = int(_RATE * mfcc.frame_shift / 1000)
    whole = length + int(lags[-1])
    lead = 0 if mfcc.snip_edges else whole // 2 - shift // 2
    frames = sliding_window_view(np.pad(signal, (lead, whole + shift)), whole)[::shift][:count]
    frames = frames - frames[:, :length].mean(axis=1, keepdims=True)
    own = frames[:, :length]
    lagged = sliding_window_view(frames, length, axis=1)[:, int(lags[0]) :]
    energies = np.einsum("tlk,tlk->tl", lagged, lagged) * np.square(own).sum(axis=1, keepdims=True)
    return np.einsum("tlk,tk->tl", lagged, own), energies


def _ratio(products: Floats, norms: Floats) -> Floats:
    return np.asarray(products / np.sqrt(np.maximum(norms, 1e-30)))


def _voicing_probability(correlation: Floats) -> Floats:
    n = np.abs(correlation)
    odds = -5.2 + 5.4 * np.exp(7.5 * (n - 1)) + 4.8 * n - 2 * np.exp(-10 * n) + 4.2 * np.exp(20 * (n - 1))
    return np.asarray(1 / (1 + np.exp(-odds)))


def _local_mean(values: Floats, weights: Floats) -> Floats:
    """The weighted mean of the frames within _MEAN_FRAMES of each."""
    from scipy.ndimage import uniform_filter1d

    sums, counts = uniform_filter1d([values * weights, weights], 2 * _MEAN_FRAMES + 1, mode="constant")
    return np.asarray(sums / counts)
