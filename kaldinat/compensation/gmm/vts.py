"""VTS: the mismatch function is linearised at the mean of every Gaussian."""

from functools import cached_property, lru_cache

import numpy as np

from kaldinat._kernels.vts import LIMITS, Kernel
from kaldinat.arrays import Floats
from kaldinat.compensation.compensator import AdaptableCompensator, AuxiliaryFunction, Derivatives
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.plain import DiagonalCompensator, Moments, log_weights, padded_rows
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.errors import KaldinatError
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import NatStats, packed_index
from kaldinat.models.posteriors import Posteriors

_packed_index = lru_cache(packed_index)


@lru_cache(maxsize=4)
def _kernel(mismatch: Mismatch, by_class: bool) -> Kernel:
    basis = mismatch.basis
    if any(size > limit for size, limit in zip((*basis.matrix.shape, mismatch.num_streams), LIMITS, strict=True)):
        raise KaldinatError(
            "The front end has too many cepstra, bins or streams: the limits are {}, {} and {}".format(*LIMITS)
        )
    return Kernel(basis.order, basis.scales, basis.inverse, mismatch.alpha, mismatch.num_streams, by_class)


class _VtsAuxiliaryFunction(AuxiliaryFunction[NatStats]):
    def __init__(self, kernel: Kernel, origin: Distortion, clean: Floats, moments: Moments) -> None:
        self._kernel = kernel
        self._origin = origin
        self._panels = (clean, moments.densities, moments.moments)
        self._gaussians = moments.gaussians
        self.loglike = moments.loglike

    def auxf(self, distortion: Distortion) -> float:
        return self._kernel.auxf(*self._panels, distortion.to_matrix(), distortion is self._origin)

    def derivatives(self, distortion: Distortion, dynamic_means: bool) -> Derivatives:
        """The two factors of Kalinli et al. (2010), equations 16 (noise mean), 18 (channel) and 19 (noise variance).

        With P = γ Ψ⁻¹, the curvatures are Σ FᵀPF and Σ GᵀPG, each (c, c), and we keep their cross term Σ GᵀPF.
        The gradients Σ FᵀP(y − ν) and Σ GᵀP(y − ν), each (c,), also follow the change of G, which the paper fixes.
        The dynamic means are Li et al. (2008), equations 27 and 28.
        """
        unmoved = distortion is self._origin
        sums = self._kernel.distortion_stats(*self._panels, distortion.to_matrix(), unmoved, dynamic_means)
        c = len(sums.channel_gradient)
        # With F = I − G, the products FᵀPF and GᵀPF come from P, GᵀP and GᵀPG.
        gpg = sums.gpg[:, _packed_index(c)]
        gpf = sums.gp - gpg
        fpf = -gpf - sums.gp.transpose(0, 2, 1)
        np.einsum("sii->si", fpf)[:] += sums.p
        curvature = np.concatenate([np.hstack([fpf[0], gpf[0].T]), np.hstack([gpf[0], gpg[0]])], dtype=float)
        gradient = np.concatenate([sums.mean_gradient[0], sums.channel_gradient])
        by_variance = sums.variance_gradient.ravel() * distortion.noise_variance
        fisher = sums.variance_fisher.ravel() * distortion.noise_variance
        dynamic = (sums.mean_gradient[1:], fpf[1:]) if dynamic_means else ()
        return Derivatives(gradient, curvature, by_variance, fisher, *dynamic)

    def accumulate(self, stats: NatStats, distortion: Distortion) -> None:
        """The sums of Kalinli et al. (2010), equations 20 to 22: for each Gaussian and stream, Σ GᵀPG (c, c),
        Σ GᵀP(y − ν) (c,), and the derivatives by the log variance (c,).
        """
        self._kernel.add_model_stats(*self._panels, distortion.to_matrix(), self._gaussians, stats.values)


class VtsCompensator(DiagonalCompensator[NatStats], AdaptableCompensator):
    _by_class = False

    def __init__(self, gmms: GmmSet, mismatch: Mismatch) -> None:
        super().__init__(gmms)
        self.mismatch = mismatch
        self._kernel = _kernel(mismatch, self._by_class)

    def e_step(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors) -> _VtsAuxiliaryFunction:
        clean, moments = self._occupied(*self._expect(distortion, feats, pdf_posteriors))
        return _VtsAuxiliaryFunction(self._kernel, distortion, clean, moments)

    def new_stats(self) -> NatStats:
        return NatStats.zeros(self.model.num_gaussians, self.mismatch.num_ceps, self.dim)

    def compensated(self, distortion: Distortion) -> GmmSet:
        """The model of the noisy speech."""
        return self.noisy_gmms(distortion, np.arange(self.num_pdfs))

    def with_gmms(self, gmms: GmmSet) -> "VtsCompensator":
        return type(self)(gmms, self.mismatch)

    def expansion_points(self) -> Floats:
        """(gaussians, ceps): where the mismatch function is linearised for each."""
        return self.model.means[:, : self.mismatch.num_ceps]

    @cached_property
    def _rows(self) -> Floats:
        points = self.expansion_points()
        factors = np.exp(np.clip(-0.5 * points @ self.mismatch.basis.inverse.T, -40, 40), dtype=np.float32)
        return padded_rows(self.model.means, self.model.variances, log_weights(self.model), points, factors)

    def _densities(self, panels: Floats, distortion: Distortion) -> Floats:
        """Kalinli et al. (2010), equations 6 to 9, with the phase term of Li et al. (2008), equations 18 to 23.

        ν = y(μ), ν_Δ = G μ_Δ + F μ_Δn and Ψ = diag(G Σ Gᵀ + F Σ_n Fᵀ): means and variances (dim,), in panels.
        """
        return self._kernel.compensate(panels, distortion.to_matrix())
