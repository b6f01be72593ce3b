"""Finds digital silence, as editors and noise gates leave it. It says nothing of the speaker or of the noise."""

import numpy as np

from kaldinat.arrays import Flags, Floats
from kaldinat.features.mfcc import frame_offset, frame_sizes
from kaldinat.features.options import MfccOptions

_DITHER_RANGE = 2.0  # of samples: an editor's dither reaches from −1 to 1


def digital_silence(samples: Floats, num_frames: int, options: MfccOptions) -> Flags:
    """(frames,): whether the samples around each frame's centre, as many as one shift, are all but constant."""
    shift = frame_sizes(options)[1]
    start = round(frame_offset(options) * options.sample_frequency)
    places = (start + np.arange(num_frames * shift)).clip(0, len(samples) - 1)
    return _is_flat(samples[places].reshape(num_frames, shift))


def sounding_span(samples: Floats, rate: int) -> tuple[int, int]:
    """The first and the last sample but for digital silence at the edges, unless there is nothing else."""
    size = rate // 100
    is_silent = _is_flat(samples[: len(samples) // size * size].reshape(-1, size))
    if is_silent.all():
        return 0, len(samples)
    trailing = int(is_silent[::-1].argmin())
    return size * int(is_silent.argmin()), size * (len(is_silent) - trailing) if trailing else len(samples)


def _is_flat(blocks: Floats) -> Flags:
    return np.asarray(blocks.max(axis=1).astype(float) - blocks.min(axis=1) <= _DITHER_RANGE)
