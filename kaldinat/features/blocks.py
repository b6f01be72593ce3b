"""Resampling and features for audio that comes in blocks, so that a recording of any length takes little memory."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from kaldinat.arrays import Flags, Floats
from kaldinat.features.fine_spectra import Levels, fine_spectra
from kaldinat.features.mfcc import compute_mfcc, frame_sizes
from kaldinat.features.options import MfccOptions
from kaldinat.features.pitch import PitchOptions, compute_pitch
from kaldinat.features.silence import digital_silence

_CHUNK_FRAMES = 3000
_MARGIN_FRAMES = 100  # pitch is normalised over 75


def overlapping(blocks: Iterable[Floats], size: int, margin: int) -> Iterator[tuple[Floats, int, bool]]:
    """Chunks that advance by `size` samples, with `margin` more on each side where the audio has them.

    With each come the length of its leading margin, and whether it is the last, which takes all that is left.
    """
    held = [np.zeros(0, np.float32)]
    count = lead = 0
    for block in blocks:
        held.append(block)
        count += len(block)
        while count > lead + size + margin:
            samples = np.concatenate(held) if len(held) > 1 else held[0]
            yield samples[: lead + size + margin], lead, False
            held = [samples[lead + size - margin :]]
            lead = margin
            count = len(held[0])
    yield np.concatenate(held), lead, True


def resampled(blocks: Iterable[Floats], rate: int, new_rate: int) -> Iterator[Floats]:
    """In chunks of 20 seconds. Each is filtered with a second more on each side, so that they join smoothly."""
    if rate == new_rate:
        yield from blocks
        return
    from scipy.signal import resample_poly

    for chunk, lead, last in overlapping(blocks, 20 * rate, rate):
        if len(chunk):
            start = new_rate if lead else 0
            changed = resample_poly(chunk, new_rate, rate, window=("kaiser", 8.0))
            yield changed[start : None if last else start + 20 * new_rate]


class Frames(NamedTuple):
    """All that is kept of a recording's audio."""

    statics: Floats  # (frames, statics): the cepstra and any pitch, before any normalisation
    is_silent: Flags  # (frames,) digital silence
    spectra: Levels  # (frames, steps, bins), with no steps unless they were asked for

    def cut(self, first: int, last: int | None) -> "Frames":
        """A copy, so that the whole can be freed."""
        return Frames(*(part[first:last].copy() for part in self))  # type: ignore[arg-type]


def frames_of(
    blocks: Iterable[Floats], rate: int, mfcc: MfccOptions, pitch: PitchOptions | None, with_spectra: bool
) -> Frames:
    """Of one channel at any rate."""
    shift = frame_sizes(mfcc)[1]
    parts = []
    signal = resampled(blocks, rate, math.ceil(mfcc.sample_frequency))
    for number, (chunk, lead, last) in enumerate(overlapping(signal, _CHUNK_FRAMES * shift, _MARGIN_FRAMES * shift)):
        is_faint = np.abs(chunk).max(initial=0) < 2  # rounded, or compute_mfcc would warn that the scale is wrong
        feats = compute_mfcc(chunk.round() if is_faint else chunk, mfcc, number)
        if pitch and len(feats):
            feats = np.hstack([feats, compute_pitch(chunk, len(feats), mfcc, pitch)])
        spectra = fine_spectra(chunk, len(feats), mfcc) if with_spectra else np.zeros((len(feats), 0, 0), np.uint8)
        frames = Frames(feats, digital_silence(chunk, len(feats), mfcc), spectra)
        parts.append(frames.cut(lead // shift, None if last else lead // shift + _CHUNK_FRAMES))
    return Frames(*map(np.concatenate, zip(*parts, strict=True)))
