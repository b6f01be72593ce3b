"""The linear map from log mel energies to cepstra."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.errors import KaldinatError
from kaldinat.features.options import MfccOptions


@dataclass(frozen=True, eq=False)
class CepstralBasis:
    """The map from log mel energies to cepstra: matrix[i, k] = scales[i] cos(π order[i] (k + 0.5) / num_bins).

    Attributes:
        order: (ceps,) the row of the DCT behind each cepstrum.
        scales: (ceps,) the DCT's normalisation times the lifter.
        num_bins: Of the mel filters.

    >>> CepstralBasis.from_options(MfccOptions()).matrix.shape
    (13, 23)
    """

    order: Ints
    scales: Floats
    num_bins: int

    @classmethod
    def from_options(cls, options: MfccOptions) -> "CepstralBasis":
        """The basis of cepstra with C0."""
        if options.use_energy:
            raise KaldinatError(
                "The MFCC config has --use-energy=true (Kaldi's default where it is not set), but this needs C0 in "
                "place of the energy: set --use-energy=false, then make the features and train again"
            )
        order = np.arange(options.num_ceps)
        scales = np.sqrt(np.where(order == 0, 1, 2) / options.num_mel_bins)
        if lifter := options.cepstral_lifter:
            with np.errstate(all="ignore"):
                scales *= 1 + lifter / 2 * np.sin(np.pi * order / lifter)
            if not (np.abs(scales) > 1e-6).all():
                raise KaldinatError(f"--cepstral-lifter={lifter:g} removes a cepstrum: choose another, or 0 for none")
        if options.htk_compat:
            scales[0] *= np.sqrt(2)
            order, scales = np.roll(order, -1), np.roll(scales, -1)
        return cls(order, scales, options.num_mel_bins)

    @cached_property
    def matrix(self) -> Floats:
        """(ceps, bins)"""
        angles = np.pi * np.outer(self.order, np.arange(self.num_bins) + 0.5) / self.num_bins
        return self.scales[:, None] * np.cos(angles)

    @cached_property
    def inverse(self) -> Floats:
        """(bins, ceps): the pseudo-inverse, which is simple because the rows are orthogonal."""
        return np.ascontiguousarray(self.matrix.T / (self.matrix**2).sum(axis=1))
