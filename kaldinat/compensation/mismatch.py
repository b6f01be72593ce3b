"""The mismatch function y = x + h + C log(1 + e^u + 2 α e^(u/2)), with u = C⁺(n − x − h)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.projection import Projection


@dataclass(frozen=True, eq=False)
class Mismatch:
    basis: CepstralBasis
    alpha: float  # the phase factor
    num_streams: int = 3  # the statics and each order of deltas
    projection: Projection | None = None  # of the model's features, which then follow those streams in each frame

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

    @property
    def dim(self) -> int:
        """Of the streams, and so of a distortion."""
        return self.num_ceps * self.num_streams

    def streams(self, feats: Floats) -> Floats:
        """The cepstra and their deltas, on which distortions are estimated."""
        return np.ascontiguousarray(feats[:, : self.dim])

    def scored(self, feats: Floats) -> Floats:
        """What the model scores."""
        return np.ascontiguousarray(feats[:, self.dim :]) if self.projection else feats

    def steady(self, scored: Floats) -> Floats:
        """What the model would score for the unchanging sound that is nearest to these features (..., model's dim)."""
        if self.projection is None:
            return np.asarray(scored * (np.arange(self.dim) < self.num_ceps))
        return self.projection.steady(scored)

    def level(self, statics: Floats) -> Floats:
        """The mean log mel energy of cepstra (..., c)."""
        return np.asarray(statics @ self._level_weights)

    def without_noise(self, noisy: Floats, noise: Floats, floor: float) -> Floats:
        """The x + h that gives these static cepstra, but in no bin more than `floor` nepers below the noise.

        Li et al. (2008), equation 9, solved for the speech: |Y|² = |X|² + |N|² + 2 α |X| |N|. All are (c,).
        """
        excess = np.exp(np.clip((noisy - noise) @ self.basis.inverse.T, 0, 60))
        ratio = np.sqrt(excess - 1 + self.alpha**2) - self.alpha  # of the magnitudes of speech and noise
        return np.asarray(noise + 2 * np.log(np.maximum(ratio, np.exp(-floor / 2))) @ self.basis.matrix.T)

    def linearise(self, clean: Floats, noise: Floats, channel: Floats) -> tuple[Floats, Floats]:
        """For static clean means (n, c): the noisy means (n, c) and the Jacobians G = dy/dx (n, c, c).

        Li et al. (2008), equations 11 and 16: y as above, and G = C diag(w) C⁺ with
        w = (1 + α e^(u/2)) / (1 + e^u + 2 α e^(u/2)). At α = 0 they are Kalinli et al. (2010), equations 1 and 3.
        """
        half = np.exp(np.clip(0.5 * (noise - channel - clean) @ self.basis.inverse.T, -30, 30))
        total = 1 + half * (half + 2 * self.alpha)
        jacobians = ((1 + self.alpha * half) / total) @ self._outer_products
        noisy = clean + channel + np.log(total) @ self.basis.matrix.T
        return noisy, jacobians.reshape(-1, self.num_ceps, self.num_ceps)

    @cached_property
    def _outer_products(self) -> Floats:
        return np.einsum("ik,kj->kij", self.basis.matrix, self.basis.inverse).reshape(-1, self.num_ceps**2)
