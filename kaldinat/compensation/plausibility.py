"""Whether features, or the model of them, look like the cepstra that compensation takes them for.

The marks are the spreads of the deltas without the lifter, which no channel changes and noise only evens out.
On speech, that of C0 is 1.2 to 2 times that of C1, the others are near 0.4, and all are a quarter of the statics'.
"""

from collections.abc import Sequence

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.front_end import MOST_PITCH
from kaldinat.models.gmm import GmmSet
from kaldinat.models.sgmm import Sgmm

LEAST_FRAMES = 200
_LEAST_C0_RATIO, _MOST_C0_RATIO = 0.55, 4.5  # the log energy has a fifth of the spread of C0
_USUAL_SPREADS = 0.1, 2.5
_MOST_DELTA_RATIO = 0.7
_PITCH_SPREAD = 2.5  # liftered cepstra have 5 or more
_FAR = 5.0  # standard deviations: about 50 dB in C0


def _misfit(spread: Floats, basis: CepstralBasis) -> str:
    """From each dimension's standard deviation: what the features seem to be, or "" if nothing is amiss."""
    c = len(basis.order)
    if c < 6 or len(spread) < 2 * c or not spread.min() > 1e-4:  # too little to go by
        return ""
    statics, deltas = (spread[: 2 * c].reshape(2, c) / np.linalg.norm(basis.matrix, axis=1))[:, np.argsort(basis.order)]
    if np.median(deltas / statics) > _MOST_DELTA_RATIO:
        return "projected features, as from LDA, without their matrix"
    if not _USUAL_SPREADS[0] < np.median(deltas[1:13]) < _USUAL_SPREADS[1]:
        return "features of another scale: with variance normalisation or another lifter, or no MFCCs at all"
    if deltas[0] < _LEAST_C0_RATIO * deltas[1]:
        return "MFCCs with the log energy in place of C0 (--use-energy=true, Kaldi's default)"
    if deltas[0] > _MOST_C0_RATIO * deltas[1]:
        return "MFCCs with C0 in place of the log energy (--use-energy=false)"
    return ""


def _moments(pdfs: GmmSet | Sgmm) -> tuple[Floats, Floats]:
    """The mean and the standard deviation (dim,) of the whole model."""
    gmms = pdfs.diagonal()
    weights = gmms.weights / gmms.weights.sum()
    mean = weights @ gmms.means
    return mean, np.sqrt(weights @ (gmms.variances + np.square(gmms.means - mean)))


def model_misfit(pdfs: GmmSet | Sgmm, basis: CepstralBasis) -> str:
    return _misfit(_moments(pdfs)[1], basis)


def is_far_off(utterances: Sequence[Floats], pdfs: GmmSet | Sgmm) -> bool:
    """Whether the features' mean lies further from the model's than a noise or a microphone would put it."""
    mean, spread = _moments(pdfs)
    return bool(utterances) and bool((np.abs(np.concatenate(utterances).mean(axis=0) - mean) > _FAR * spread).any())


def is_cepstra_and_pitch(statics: Floats, basis: CepstralBasis) -> bool:
    """Whether any features after the cepstra vary as little as Kaldi's pitch, and so are not more cepstra."""
    extra = statics[:, len(basis.order) :]
    return 0 <= statics.shape[1] - len(basis.order) <= MOST_PITCH and bool((extra.std(axis=0) < _PITCH_SPREAD).all())


def features_misfit(utterances: Sequence[Floats], basis: CepstralBasis) -> str:
    frames = np.concatenate(utterances) if utterances else np.zeros((0, 0))
    return _misfit(frames.std(axis=0, dtype=float), basis) if len(frames) >= LEAST_FRAMES else ""
