"""Extended VTS (van Dalen and Gales, 2011), for GMMs on spliced and projected features."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from kaldinat._kernels.extended import MOST_VALUES, Kernel
from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.compensator import AdaptableCompensator, ModelSums
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.plain import DiagonalCompensator, Moments, log_weights, padded_rows
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.windows import windows_of
from kaldinat.errors import KaldinatError
from kaldinat.models.clustering import cluster, gaussian_priors, weighted_means
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import NatStats
from kaldinat.models.posteriors import Posteriors


class ExtendedVtsCompensator(DiagonalCompensator[NatStats], AdaptableCompensator):
    """Each frame of a Gaussian's window goes through the mismatch function, and the result is projected.

    Means are compensated one by one. The Jacobians, which the variances need, are shared within a class, as in JUD.
    """

    def __init__(self, gmms: GmmSet, mismatch: Mismatch, classes: Ints | int) -> None:
        """`classes` gives the class of each Gaussian, or how many to make."""
        super().__init__(gmms)
        self.mismatch = mismatch
        self._windows = windows = windows_of(mismatch)
        if 2 * self.dim + 2 + windows.by_bin.shape[1] > MOST_VALUES:
            raise KaldinatError("The front end splices too many frames or mel bins to be compensated: use fewer")
        self._means = windows.means(gmms.means)  # (gaussians, frames, c)
        priors = gaussian_priors(gmms)
        flat = self._means.reshape(gmms.num_gaussians, -1)
        if isinstance(classes, int):
            spectra = self._means[:, ::2] / np.linalg.norm(mismatch.basis.matrix, axis=1).astype(np.float32)
            classes = cluster(spectra.reshape(len(flat), -1), priors, classes)
        self.classes = classes
        self._centres = weighted_means(flat, priors, classes).reshape(-1, *self._means.shape[1:])
        self._last: tuple[Distortion, Kernel] | None = None

    def with_gmms(self, gmms: GmmSet) -> Self:
        return type(self)(gmms, self.mismatch, self.classes)

    def transformed(self, fmllr: Floats) -> Self:
        return type(self)(self.model, self.mismatch.then(fmllr), self.classes)

    def unprojected(self) -> VtsCompensator:
        return self._view

    def new_stats(self) -> NatStats:
        return NatStats.zeros(self.model.num_gaussians, 1, self.dim)

    def e_step(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors) -> ModelSums[NatStats]:
        clean, moments = self._occupied(*self._expect(distortion, feats, pdf_posteriors))
        return _WindowSums(self._kernel(distortion), clean, moments)

    @cached_property
    def _view(self) -> VtsCompensator:
        return VtsCompensator(self._windows.with_deltas(self.model), replace(self.mismatch, projection=None))

    @cached_property
    def _rows(self) -> Floats:
        factors = self._windows.half_energies(-self._means).reshape(len(self._means), -1)
        return padded_rows(
            self.model.means, self.model.variances, log_weights(self.model), 1.0 * self.classes[:, None], factors
        )

    def _kernel(self, distortion: Distortion) -> Kernel:
        if self._last is None or self._last[0] is not distortion:
            self._last = distortion, self._new_kernel(distortion)
        return self._last[1]

    def _new_kernel(self, distortion: Distortion) -> Kernel:
        windows = self._windows
        gains, noise, spread = windows.linearise(self._centres, distortion)
        factor = np.tile(
            windows.half_energies((distortion.noise_mean - distortion.channel)[: self.mismatch.num_ceps]),
            self._means.shape[1],
        )
        rest = np.einsum("kdn,kdn->kd", noise, spread)
        return Kernel(windows.by_bin, self.mismatch.alpha, factor, windows.shift(distortion), gains, rest)

    def _densities(self, panels: Floats, distortion: Distortion) -> Floats:
        """ν = A y(m) + b for the window mean m, and Ψ = diag(H D Hᵀ + Φ) for the variances D."""
        return self._kernel(distortion).compensate(panels)

    def _centre(self, distortion: Distortion) -> Floats:
        return self._windows.of_constant(distortion.noise_mean[: self.mismatch.num_ceps])


class _WindowSums(ModelSums[NatStats]):
    def __init__(self, kernel: Kernel, clean: Floats, moments: Moments) -> None:
        self._kernel = kernel
        self._sums = clean, moments.densities, moments.moments, moments.gaussians
        self.loglike = moments.loglike

    def accumulate(self, stats: NatStats, distortion: Distortion) -> None:
        """Kalinli et al. (2010), equations 20 to 22, with H (dim, dim) for their G, under the E-step's distortion."""
        self._kernel.add_model_stats(*self._sums, stats.values)
