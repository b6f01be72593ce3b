"""An utterance's signal-to-noise ratio, from its cepstra and its estimated noise."""

from functools import lru_cache

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.filterbank import mel_filters
from kaldinat.features.options import MfccOptions

_LOWEST_RATIO = 0.01  # −20 dB, for an utterance that is no louder than its noise
_LOWEST_SPEECH_RATIO = 0.1
_ACTIVE_FRACTION = 0.6  # of a usual utterance's frames, which the noise would hide if they were counted


def estimate_snr(statics: Floats, distortion: Distortion, basis: CepstralBasis) -> float:
    """In dB, over the whole utterance and the summed mel energies (so after pre-emphasis).

    `statics` (frames, ceps) and the noise must be in the same terms; mean normalisation of both reweights the bins.
    """
    noisy, noise = _mel_energies(statics, distortion, basis)
    return float(10 * np.log10(max(noisy.sum(axis=1).mean() / noise.sum() - 1, _LOWEST_RATIO)))


def speech_snr(statics: Floats, distortion: Distortion, basis: CepstralBasis, mfcc: MfccOptions) -> float:
    """In dB, as `kaldinat corrupt` sets it: before pre-emphasis, and without the silences.

    After pre-emphasis a faint hiss outweighs the speech, though it does little harm.
    """
    noisy, noise = (energies @ _deemphasis(mfcc) for energies in _mel_energies(statics, distortion, basis))
    return float(10 * np.log10(max((noisy.mean() / noise - 1) / _ACTIVE_FRACTION, _LOWEST_SPEECH_RATIO)))


def _mel_energies(statics: Floats, distortion: Distortion, basis: CepstralBasis) -> tuple[Floats, Floats]:
    """Of the frames (frames, bins) and of the noise (bins,), relative to the noise's strongest bin."""
    c = len(basis.matrix)
    # The log of the mean of a log-normal energy.
    noise = basis.inverse @ distortion.noise_mean[:c] + 0.5 * np.square(basis.inverse) @ distortion.noise_variance[:c]
    return np.exp(np.minimum(statics @ basis.inverse.T - noise.max(), 100)), np.exp(noise - noise.max())


@lru_cache(maxsize=4)
def _deemphasis(mfcc: MfccOptions) -> Floats:
    """(bins,): the factors that undo pre-emphasis. The lowest band's is held down, as it would let in rumble."""
    filters = mel_filters(mfcc, 2048)
    gains = np.abs(1 - mfcc.preemphasis_coefficient * np.exp(-1j * np.linspace(0, np.pi, len(filters)))) ** 2
    weights = filters.sum(axis=0) / np.maximum(gains @ filters, 1e-9)
    return np.asarray(np.minimum(weights, weights[1]))
