"""One channel with the speech of a recording, however its channels were wired."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.formats.audio_blocks import read_blocks
from kaldinat.log import logger

_FRAME_SECONDS = 0.05
_DEAD_DB = 30.0  # a channel whose loudest frame is this far below another's holds no speech
_STEADY_DB = 6.0  # nor does one whose level varies less than this,
_LIVELY_DB = 15.0  # if another's varies by this much
_OPPOSED = -0.3  # a correlation below which a channel's phase is reversed


def read_speech(path: Path, side: int | None = None) -> tuple[int, Iterator[Floats]]:
    """The rate, and blocks (samples,). A file of several channels is read twice."""
    rate, blocks = read_blocks(path)
    first = next(blocks)
    blocks = chain([first], blocks)
    if first.shape[1] == 1:
        return rate, (block[:, 0] for block in blocks)
    weights = channel_weights(blocks, rate, side, str(path))
    return rate, (block @ weights for block in read_blocks(path)[1])


def channel_weights(blocks: Iterable[Floats], rate: int, side: int | None = None, name: str = "") -> Floats:
    """(channels,) that mix those with speech, in phase. In stereo, one `side` may be asked for."""
    size = round(_FRAME_SECONDS * rate)
    products = []
    powers = []
    for block in blocks:
        length = max(1, min(size, len(block)))
        frames = block[: len(block) // length * length].reshape(-1, length, block.shape[1])
        frames = frames - frames.mean(axis=1, keepdims=True)
        products.append(np.tensordot(frames, frames, ((0, 1), (0, 1))).astype(float))
        powers.append(np.square(frames).mean(axis=1))
    covariance = np.sum(products, axis=0)
    is_live = _live_channels(np.concatenate(powers))
    if side is not None and len(is_live) == 2:
        if is_live[side]:
            return np.eye(2, dtype=np.float32)[side]
        logger.warning("The %s channel of %s has no speech, so the other is used", ("left", "right")[side], name)
    energies = covariance.diagonal()
    strongest = np.argmax(energies * is_live)
    is_opposed = covariance[strongest] < _OPPOSED * np.sqrt(energies * energies[strongest])
    return np.asarray(np.where(is_opposed, -1, 1) * is_live / is_live.sum(), np.float32)


def _live_channels(powers: Floats) -> np.ndarray:
    """(channels,) from (frames, channels). At least one is live."""
    if not len(powers):
        return np.ones(powers.shape[1], bool)
    levels = 10 * np.log10(powers + 1e-3)
    peaks = levels.max(axis=0)
    ranges = peaks - np.quantile(levels, 0.1, axis=0)
    is_lively = (ranges > _STEADY_DB) | (ranges.max() < _LIVELY_DB)
    return np.asarray(is_lively & (peaks > peaks[is_lively].max() - _DEAD_DB))
