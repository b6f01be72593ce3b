"""Digital silence within a noisy recording, such as padding or a muted stretch."""

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.mismatch import Mismatch

# Levels are mean log mel energies, in nepers.
_FLAT = 0.8  # frames of digital silence, dithered or not, lie this close to the lowest level
_GAP = 2.5  # and the real noise lies at least this far above it
_STEADY = 1.0  # the quietest frames of real noise lie this close together, unlike the onsets of clean speech
_STEADY_BINS = 1.1  # and their mel bins deviate by less than this
_REACH = 6  # frames whose window or deltas overlap the silence
_LEAST_FRAMES = 10
_LEAST_SOUND = 60  # frames; less may be one word between clean pauses, whose weakest phone looks like a noise


def fill_dropouts(feats: Floats, mismatch: Mismatch) -> Floats:
    """With copies of the recording's own noise in place of digital silence, which would be taken for the noise.

    Clean speech whose pauses are digitally silent is left as it is.
    """
    levels = mismatch.level(feats[:, : mismatch.num_ceps])
    lowest = levels.min()
    silent = levels < lowest + _FLAT
    touched = np.convolve(silent, np.ones(2 * _REACH + 1))[_REACH:-_REACH] > 0
    sound = np.flatnonzero(~touched)
    if len(sound) < _LEAST_SOUND or levels[sound].min() < lowest + _GAP:
        return feats
    quiet = sound[np.argsort(levels[sound], kind="stable")[: max(_LEAST_FRAMES, len(sound) // 7)]]
    spectra = feats[quiet, : mismatch.num_ceps] @ mismatch.basis.inverse.T
    if np.ptp(levels[quiet]) > _STEADY or spectra.var(axis=0).mean() > _STEADY_BINS**2:
        return feats
    filled, c = feats.copy(), mismatch.num_ceps
    filled[touched, c:] = np.resize(feats[quiet, c:], (touched.sum(), feats.shape[1] - c))
    below = touched & (levels < levels[quiet].min())
    filled[below, :c] = np.resize(feats[quiet, :c], (below.sum(), c))
    return filled
