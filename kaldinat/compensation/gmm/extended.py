"""Extended VTS (van Dalen and Gales, 2011), for GMMs on spliced and projected features."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from kaldinat._kernels.sgmm import grouped_products
from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.compensator import AdaptableCompensator, AuxiliaryFunction, Derivatives, Scorer
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.plain import GmmCompensator
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.compensation.gmm.windows import windows_of
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.sgmm.jud import apply, single
from kaldinat.models.clustering import cluster, gaussian_priors, weighted_means
from kaldinat.models.fst import offsets_of
from kaldinat.models.gmm import GmmSet, concatenated_ranges
from kaldinat.models.gmm_stats import MomentStats, NatStats
from kaldinat.models.posteriors import Posteriors

_BLOCK = 256  # Gaussians at once, so that they stay in the cache
_CLASSES = 64  # more gave no fewer errors


@dataclass(frozen=True, eq=False)
class _Noisy:
    """Some Gaussians under one distortion."""

    gmms: GmmSet
    gains: Floats  # H (classes, dim, dim): how the clean mean moves the noisy one
    classes: Ints  # (gaussians,) rows of `gains`


@dataclass(frozen=True, eq=False)
class _ProjectedScorer:
    scorer: Scorer
    mismatch: Mismatch

    def loglikes(self, feats: Floats, start: int = 0) -> Floats:
        return self.scorer.loglikes(self.mismatch.scored(feats), start)


class ExtendedVtsCompensator(AdaptableCompensator):
    """Each frame of a Gaussian's window goes through the mismatch function, and the result is projected.

    Means are compensated one by one. The Jacobians, which the variances need, are shared within a class.
    """

    def __init__(self, gmms: GmmSet, mismatch: Mismatch, classes: Ints | int) -> None:
        """`classes` gives the class of each Gaussian, or how many to make."""
        super().__init__(gmms, mismatch)
        self._windows = windows_of(mismatch)
        means = self._windows.means(gmms)
        self._view = VtsCompensator(self._windows.with_deltas(gmms, means), replace(mismatch, projection=None))
        self._means, priors = means[:, self._windows.seen].astype(np.float32), gaussian_priors(gmms)
        flat = (self._means / np.linalg.norm(mismatch.basis.matrix, axis=1)).reshape(len(means), -1)
        self.classes = cluster(flat, priors, classes) if isinstance(classes, int) else classes
        centres = weighted_means(self._means.reshape(len(means), -1), priors, self.classes)
        # e^(u/2) is a factor of the model times a factor of the utterance.
        self._factors = self._half_energies(-self._means)
        self._class_factors = self._half_energies(-centres.reshape(-1, *self._means.shape[1:]))
        windows, self._inverse = self._windows, single(mismatch.basis.inverse.T)
        self._by_bin = single((windows.matrix @ mismatch.basis.matrix).transpose(1, 2, 0))  # (A C)ᵀ (frames, bins, dim)
        self._matrix = single(windows.matrix.reshape(self.dim, -1).T)
        self._gain_and_hidden = single(np.hstack([windows.gain, windows.hidden_factor]).T)

    @classmethod
    def build(cls, model: GmmSet, mismatch: Mismatch | None, options: CompensationOptions) -> Self:
        assert mismatch is not None
        return cls(model, mismatch, _CLASSES)

    def with_gmms(self, gmms: GmmSet) -> "ExtendedVtsCompensator":
        return ExtendedVtsCompensator(gmms, self.mismatch, self.classes)

    def unprojected(self) -> VtsCompensator:
        return self._view

    def background(self, size: int) -> GmmSet:
        return GmmCompensator(self.model).background(size)

    def new_stats(self) -> NatStats:
        return NatStats.zeros(self.model.num_gaussians, self.dim, self.dim)

    def scorer(self, distortion: Distortion, pdfs: Ints | None = None) -> Scorer:
        noisy = self.noisy(distortion, np.arange(self.num_pdfs) if pdfs is None else pdfs)
        return _ProjectedScorer(GmmCompensator(noisy.gmms).scorer(distortion), self.mismatch)

    def e_step(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors) -> AuxiliaryFunction[NatStats]:
        return _ExtendedAuxiliaryFunction(self, distortion, feats, pdf_posteriors)

    def _half_energies(self, cepstra: Floats) -> Floats:
        return np.exp(np.clip(0.5 * cepstra @ self.mismatch.basis.inverse.T, -40, 40), dtype=np.float32)

    def _added_by_noise(self, gaussians: Ints, utterance: Floats) -> Floats:
        """(gaussians, dim): A C log(1 + e^u + 2 α e^(u/2)), Li et al. (2008), equation 11, in each frame."""
        half = self._factors[gaussians].reshape(len(gaussians), -1)
        half *= np.tile(utterance, self._factors.shape[1])
        total = np.minimum(half, 1e15, out=half) + np.float32(2 * self.mismatch.alpha)
        total *= half
        total += 1
        return np.asarray(np.log(total, out=total) @ self._by_bin.reshape(-1, self.dim))

    def noisy_gmms(self, distortion: Distortion, pdfs: Ints) -> GmmSet:
        return self.noisy(distortion, pdfs).gmms

    def noisy(self, distortion: Distortion, pdfs: Ints) -> _Noisy:
        """For each Gaussian of the pdfs, with window mean m, variances D and the block-diagonal Jacobian J:

        ν = A y(m) + b, and Ψ = diag(H D Hᵀ + B (Σ − K A Σ) Bᵀ + (A − B) Σ_n (A − B)ᵀ) with B = A J and H = B K.
        """
        model, windows, c, alpha = self.model, self._windows, self.mismatch.num_ceps, np.float32(self.mismatch.alpha)
        gaussians, offsets = concatenated_ranges(model.offsets, pdfs)
        utterance = self._half_energies(distortion.noise_mean[:c] - distortion.channel[:c])
        added = np.concatenate(
            [
                self._added_by_noise(block, utterance)
                for block in np.split(gaussians, range(_BLOCK, len(gaussians), _BLOCK))
            ]
        )
        shift = windows.matrix.sum(axis=1) @ distortion.channel[:c]
        means = model.means[gaussians] + shift + added

        present, classes = np.unique(self.classes[gaussians], return_inverse=True)
        half = np.minimum(self._class_factors[present] * utterance, 1e15)
        shares = (1 + alpha * half) / (1 + half * (half + 2 * alpha))  # (classes, frames, bins)
        speech = (shares[:, :, None] * self._inverse).swapaxes(0, 1)  # (frames, classes, c, bins)
        speech = (speech.reshape(len(speech), -1, speech.shape[-1]) @ self._by_bin).reshape(-1, len(half), c, self.dim)
        speech = speech.swapaxes(0, 1)  # Bᵀ (classes, frames, c, dim)
        flat = speech.reshape(len(half), -1, self.dim)
        gains, hidden = np.split(self._gain_and_hidden @ flat, [self.dim], axis=1)
        noise = (self._matrix - flat).reshape(speech.shape)
        spread = single(windows.noise_covariances(distortion.noise_variance)) @ noise.swapaxes(1, 2)
        rest = np.einsum("knd,knd->kd", hidden, hidden) + np.einsum("kitd,ktid->kd", spread, noise)
        variances = _by_class(classes, model.variances[gaussians], np.square(gains)) + rest[classes]
        return _Noisy(GmmSet(offsets, model.weights[gaussians], means, variances), gains.mT, classes)


def _by_class(classes: Ints, rows: Floats, matrices: Floats) -> Floats:
    """Each row times the matrix of its class."""
    order = np.argsort(classes, kind="stable")
    offsets = offsets_of(np.bincount(classes, minlength=len(matrices)))
    products = np.empty((len(rows), matrices.shape[2]), np.float32)
    products[order] = grouped_products(offsets, single(rows[order]), single(matrices))
    return products


class _ExtendedAuxiliaryFunction(AuxiliaryFunction[NatStats]):
    """The distortion is judged on the view with deltas, and the model on its own features."""

    def __init__(
        self, owner: ExtendedVtsCompensator, distortion: Distortion, feats: Floats, posteriors: Posteriors
    ) -> None:
        self._owner, self._origin, self._feats, self._posteriors = owner, distortion, feats, posteriors

    @cached_property
    def _view(self) -> AuxiliaryFunction:
        return self._owner.unprojected().e_step(
            self._origin, self._owner.mismatch.streams(self._feats), self._posteriors
        )

    @cached_property
    def _own(self) -> tuple[Ints, _Noisy, MomentStats, float]:
        """The Gaussians that the posteriors touch, their noisy forms, their moments, and the log-likelihood."""
        pdfs, local = np.unique(self._posteriors.ids, return_inverse=True)
        noisy = self._owner.noisy(self._origin, pdfs)
        plain, posteriors = GmmCompensator(noisy.gmms), replace(self._posteriors, ids=local.astype(np.int32))
        auxiliary, moments = (
            plain.e_step(self._origin, self._owner.mismatch.scored(self._feats), posteriors),
            plain.new_stats(),
        )
        auxiliary.accumulate(moments, self._origin)
        return concatenated_ranges(self._owner.model.offsets, pdfs)[0], noisy, moments, auxiliary.loglike

    @property
    def loglike(self) -> float:  # type: ignore[override]
        return self._own[3]

    def auxf(self, distortion: Distortion) -> float:
        return self._view.auxf(distortion)

    def derivatives(self, distortion: Distortion, dynamic_means: bool) -> Derivatives:
        return self._view.derivatives(distortion, dynamic_means)

    def accumulate(self, stats: NatStats, distortion: Distortion) -> None:
        """Kalinli et al. (2010), equations 20 to 22, with H (dim, dim) for their G, under the E-step's distortion."""
        gaussians, noisy, moments, _ = self._own
        seen = np.flatnonzero(moments.occupancy > 1e-3)
        counts, means, variances = moments.occupancy[seen, None], noisy.gmms.means[seen], noisy.gmms.variances[seen]
        errors = moments.first[seen] - counts * means
        squares = moments.second[seen] - (moments.first[seen] + errors) * means
        gains, clean = noisy.gains[noisy.classes[seen]], self._owner.model.variances[gaussians[seen]]
        shares = np.square(gains) * single(
            clean[:, None] / variances[..., None]
        )  # of each noisy variance, by clean one
        own = NatStats.zeros(len(seen), stats.dim, stats.dim)
        own.occupancy[:] = counts[:, 0]
        own.mean_gradient[:] = apply(gains.mT, single(errors / variances))
        own.variance_gradient[:] = 0.5 * apply(shares.mT, single(squares / variances - counts))
        own.variance_curvature[:] = 0.5 * counts * apply(shares.mT, shares.sum(axis=2))
        own.packed_curvature[:] = (gains.mT @ (gains * single(counts / variances)[..., None]))[
            :, *np.tril_indices(stats.dim)
        ]
        stats.values[gaussians[seen]] += own.values
