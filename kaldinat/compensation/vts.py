"""VTS: the mismatch function is linearised at the mean of every Gaussian."""

from functools import cached_property, lru_cache

import numpy as np

from kaldinat._kernels.vts import LIMITS, Kernel
from kaldinat.arrays import Floats
from kaldinat.compensation.base import Derivatives, Evidence
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm import GmmCompensator, Moments, log_weights, padded_rows
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.errors import KaldinatError
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import NatStats, packed_index
from kaldinat.models.posteriors import Posteriors

_packed_index = lru_cache(packed_index)


@lru_cache(maxsize=4)
def _kernel(mismatch: Mismatch, streams: int, by_class: bool) -> Kernel:
    basis = mismatch.basis
    if any(size > limit for size, limit in zip((*basis.matrix.shape, streams), LIMITS, strict=True)):
        raise KaldinatError(
            "The front end has too many cepstra, bins or streams: the limits are {}, {} and {}".format(*LIMITS)
        )
    return Kernel(basis.order, basis.scales, basis.inverse, mismatch.alpha, streams, by_class)


class _VtsEvidence(Evidence):
    def __init__(self, kernel: Kernel, num_ceps: int, origin: Distortion, clean: Floats, moments: Moments) -> None:
        self._origin = origin
        self._kernel = kernel
        self._num_ceps = num_ceps
        self._panels = (clean, moments.densities, moments.moments)
        self._gaussians = moments.gaussians
        self.loglike = moments.loglike

    def auxf(self, distortion: Distortion) -> float:
        return self._kernel.auxf(*self._panels, distortion.to_matrix(), distortion is self._origin)

    def derivatives(self, distortion: Distortion, dynamic_means: bool) -> Derivatives:
        c = self._num_ceps
        streams = len(distortion.noise_mean) // c
        curved = streams if dynamic_means else 1
        sums = self._kernel.distortion_stats(*self._panels, distortion.to_matrix(), distortion is self._origin, curved)
        by_stream = sums[c:].reshape(streams, -1)
        # With F = I − G, the products FᵀPF and GᵀPF come from P, GᵀP and GᵀPG.
        gp = by_stream[:curved, 4 * c : 4 * c + c * c].reshape(curved, c, c)
        gpg = by_stream[:curved, 4 * c + c * c :][:, _packed_index(c)]
        gpf = gp - gpg
        fpf = -gpf - gp.transpose(0, 2, 1)
        np.einsum("sii->si", fpf)[:] += by_stream[:curved, 3 * c : 4 * c]
        curvature = np.empty((2 * c, 2 * c))
        curvature[:c, :c], curvature[:c, c:], curvature[c:, :c], curvature[c:, c:] = fpf[0], gpf[0].T, gpf[0], gpg[0]
        return Derivatives(
            np.concatenate([by_stream[0, :c], sums[:c]]),
            curvature,
            by_stream[:, c : 2 * c].ravel() * distortion.noise_variance,
            by_stream[:, 2 * c : 3 * c].ravel() * distortion.noise_variance,
            by_stream[1:, :c] if dynamic_means else None,
            fpf[1:] if dynamic_means else None,
        )

    def accumulate(self, stats: NatStats, distortion: Distortion) -> None:
        self._kernel.add_model_stats(*self._panels, distortion.to_matrix(), self._gaussians, stats.values)


class VtsCompensator(GmmCompensator):
    mismatch: Mismatch
    _by_class = False

    def __init__(self, gmms: GmmSet, mismatch: Mismatch) -> None:
        super().__init__(gmms)
        self.mismatch = mismatch
        self._kernel = _kernel(mismatch, gmms.dim // mismatch.num_ceps, self._by_class)

    def evidence(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors) -> Evidence:
        clean, moments = self._expect(distortion, feats, pdf_posteriors)
        return _VtsEvidence(self._kernel, self.mismatch.num_ceps, distortion, clean, moments)

    def new_stats(self) -> NatStats:
        return NatStats.zeros(self.gmms.num_gaussians, self.mismatch.num_ceps, self.dim)

    def compensated(self, distortion: Distortion) -> GmmSet:
        """The model of the noisy speech."""
        panels = self._densities(self._panels, distortion)
        rows = panels.transpose(0, 2, 1).reshape(-1, panels.shape[1])[: self.gmms.num_gaussians]
        return GmmSet(self.gmms.offsets, self.gmms.weights, rows[:, : self.dim], 1 / rows[:, self.dim : 2 * self.dim])

    def with_gmms(self, gmms: GmmSet) -> "VtsCompensator":
        """The same compensation of a transformed copy of the model."""
        return VtsCompensator(gmms, self.mismatch)

    def _expansion_points(self) -> Floats:
        return self.gmms.means[:, : self.mismatch.num_ceps]

    @cached_property
    def _rows(self) -> Floats:
        points = self._expansion_points()
        factors = np.exp(np.clip(-0.5 * points @ self.mismatch.basis.inverse.T, -40, 40), dtype=np.float32)
        return padded_rows(self.gmms.means, self.gmms.variances, log_weights(self.gmms), points, factors)

    def _densities(self, panels: Floats, distortion: Distortion) -> Floats:
        return self._kernel.compensate(panels, distortion.to_matrix())
