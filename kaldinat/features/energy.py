"""Cepstra with the log energy in place of C0, which Kaldi makes by default."""

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.features.basis import CepstralBasis

# The log energy is near to a weighted mean of the log mel energies. These are the first cosines of the weights, as
# fitted to AN4's training speech. They favour the low bins, which hold most of the energy.
_COSINES = (1.0, 1.04, 1.14, 0.6)


def energy_map(basis: CepstralBasis) -> Floats:
    """L (ceps, ceps), which takes cepstra with C0 to cepstra with the log energy, up to a constant."""
    weights = np.append(_COSINES, np.zeros(len(basis.order)))[basis.order]
    return np.where(basis.order[:, None] == 0, weights / (basis.scales * basis.num_bins), np.eye(len(weights)))
