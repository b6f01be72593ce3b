"""An utterance's signal-to-noise ratio, from its cepstra and its estimated noise."""

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.features.basis import CepstralBasis

_LOWEST_RATIO = 0.01  # −20 dB, for an utterance that is no louder than its noise


def estimate_snr(statics: Floats, distortion: Distortion, basis: CepstralBasis) -> float:
    """In dB, over the whole utterance and the summed mel energies (so after pre-emphasis).

    `statics` (frames, ceps) and the noise must be in the same terms; mean normalisation of both reweights the bins.
    """
    c = len(basis.matrix)
    # The mean of a log-normal energy.
    noise = basis.inverse @ distortion.noise_mean[:c] + 0.5 * np.square(basis.inverse) @ distortion.noise_variance[:c]
    noisy = np.exp(np.minimum(statics @ basis.inverse.T - noise.max(), 100)).sum(axis=1).mean()
    return float(10 * np.log10(max(noisy / np.exp(noise - noise.max()).sum() - 1, _LOWEST_RATIO)))
