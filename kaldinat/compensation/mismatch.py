"""The mismatch function y = x + h + C log(1 + e^u + 2 α e^(u/2)), with u = C⁺(n − x − h)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.features.basis import CepstralBasis


@dataclass(frozen=True, eq=False)
class Mismatch:
    basis: CepstralBasis
    alpha: float  # the phase factor

    @property
    def num_ceps(self) -> int:
        return len(self.basis.matrix)

    @cached_property
    def log_mel_metric(self) -> Floats:
        """(c,): the squared length, in log mel energies, of a unit step in each cepstrum."""
        return np.asarray(np.square(self.basis.inverse).sum(axis=0))

    @cached_property
    def _level_weights(self) -> Floats:
        return np.asarray(self.basis.inverse.mean(axis=0))

    def level(self, statics: Floats) -> Floats:
        """The mean log mel energy of cepstra (..., c)."""
        return np.asarray(statics @ self._level_weights)

    def without_noise(self, noisy: Floats, noise: Floats, floor: float) -> Floats:
        """The x + h that gives these static cepstra, but in no bin more than `floor` nepers below the noise."""
        excess = np.exp(np.clip((noisy - noise) @ self.basis.inverse.T, 0, 60))
        ratio = np.sqrt(excess - 1 + self.alpha**2) - self.alpha  # of the magnitudes of speech and noise
        return np.asarray(noise + 2 * np.log(np.maximum(ratio, np.exp(-floor / 2))) @ self.basis.matrix.T)

    def linearise(self, clean: Floats, noise: Floats, channel: Floats) -> tuple[Floats, Floats]:
        """For static clean means (n, c): the noisy means (n, c) and the Jacobians G = dy/dx (n, c, c)."""
        half = np.exp(np.clip(0.5 * (noise - channel - clean) @ self.basis.inverse.T, -30, 30))
        total = 1 + half * (half + 2 * self.alpha)
        jacobians = ((1 + self.alpha * half) / total) @ self._outer_products
        noisy = clean + channel + np.log(total) @ self.basis.matrix.T
        return noisy, jacobians.reshape(-1, self.num_ceps, self.num_ceps)

    @cached_property
    def _outer_products(self) -> Floats:
        return np.einsum("ik,kj->kij", self.basis.matrix, self.basis.inverse).reshape(-1, self.num_ceps**2)
