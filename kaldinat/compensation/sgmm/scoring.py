"""Gaussian selection and likelihoods of an SGMM under one distortion."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaldinat._kernels import sgmm as kernels
from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.sgmm.jud import Linearise, Whitening, single
from kaldinat.errors import UtteranceError
from kaldinat.models.gmm import concatenated_ranges
from kaldinat.models.sgmm import FullGmm, Sgmm
from kaldinat.options import option


@dataclass(frozen=True)
class SelectionOptions:
    full_gmm_nbest: int = option(15, "Components of the UBM selected for each frame", minimum=1)
    diag_gmm_nbest: int = option(50, "Candidates for selection, found with diagonal covariances", minimum=1)


class Selector:
    """Finds the best components of a UBM for each frame."""

    def __init__(self, ubm: FullGmm, whitening: Whitening | None = None) -> None:
        self._means = single(ubm.means)
        self._whitening = whitening or Whitening.of(ubm.covariances)
        log_weights = np.log(np.maximum(ubm.weights, 1e-30))
        self._constants = single(log_weights + self._whitening.log_normalisers)
        # Up to a constant, the diagonal log-likelihoods are [y, y²] times the coefficients, plus the intercepts.
        precisions = 1 / ubm.diagonal().variances.astype(np.float64)
        self._coefficients = np.hstack([ubm.means * precisions, -0.5 * precisions]).T
        self._intercepts = log_weights + 0.5 * (np.log(precisions) - ubm.means**2 * precisions).sum(1)

    def select(self, feats: Floats, options: SelectionOptions) -> tuple[Ints, Floats]:
        """The components (frames, n), best first, and their weighted log-likelihoods."""
        loglikes = self._constants - 0.5 * kernels.squared_distances(feats, self._means, self._whitening.matrices)
        dropped = len(self._means) - options.diag_gmm_nbest
        if dropped > 0:
            rough = np.hstack([feats, feats**2]) @ self._coefficients + self._intercepts
            loglikes[rough < np.partition(rough, dropped)[:, dropped, None]] = -np.inf
        best = np.argsort(-loglikes)[:, : min(options.full_gmm_nbest, options.diag_gmm_nbest)]
        return best.astype(np.int32), np.take_along_axis(loglikes, best, 1)


class CleanSgmm:
    """An SGMM for one speaker, in float32. Gaussian (m, i) has the mean centre_i + offset_i + M_i (v_m − v̄).

    The centres are the UBM's means. Measuring from them, and from the average vector v̄, keeps float32 accurate.
    """

    def __init__(self, sgmm: Sgmm, speaker: Floats | None = None) -> None:
        self.sgmm = sgmm
        self.speaker = speaker
        self.centres = sgmm.ubm.means
        self.speaker_offsets = np.zeros_like(self.centres)
        if speaker is not None:
            if sgmm.speaker_projections is None or speaker.shape != (sgmm.speaker_dim,):
                raise UtteranceError(
                    f"its speaker vector has {speaker.size} values, but the model's speaker space has "
                    f"{sgmm.speaker_dim}; give the vectors that belong to this model"
                )
            if not np.isfinite(speaker).all():
                raise UtteranceError("its speaker vector is not finite; estimate it anew")
            self.speaker_offsets = sgmm.speaker_projections @ speaker
        average = sgmm.vectors.mean(0)
        self.offsets = single(sgmm.mean_projections @ average + self.speaker_offsets - self.centres)
        self.vectors = single(sgmm.vectors - average)
        self.projections = single(sgmm.mean_projections)
        self.covariances = single(sgmm.covariances)
        self.log_weights = single(sgmm.log_weights(speaker))
        # After NAT the UBM has the SGMM's covariances, and one factorisation serves both.
        shared = np.array_equal(sgmm.ubm.covariances, sgmm.covariances)
        self.ubm_covariances = None if shared else single(sgmm.ubm.covariances)

    @cached_property
    def transposed_projections(self) -> Floats:
        return single(self.projections.mT)

    @cached_property
    def vector_analysers(self) -> Floats:
        """Σ_i⁻¹ M_i"""
        return single(self.sgmm.precisions @ self.sgmm.mean_projections)

    @cached_property
    def triangle(self) -> Ints:
        """The places of the lower triangle in a flattened (phone_dim, phone_dim) matrix."""
        return np.flatnonzero(np.tri(self.sgmm.phone_dim, dtype=bool))

    @cached_property
    def vector_squares(self) -> Floats:
        """(substates, triangle), whose product with the lower triangle of a symmetric A is −vᵀ A v / 2."""
        rows, columns = np.tril_indices(self.sgmm.phone_dim)
        return single(self.vectors[:, rows] * self.vectors[:, columns] * np.where(rows == columns, -0.5, -1))

    @cached_property
    def all_pdfs(self) -> "PdfLayout":
        return PdfLayout(self, np.arange(self.sgmm.num_pdfs))


class PdfLayout:
    """Some pdfs and the substates of their groups, padded for the kernel."""

    def __init__(self, clean: CleanSgmm, pdfs: Ints) -> None:
        sgmm = clean.sgmm
        lanes = kernels.VECTOR_LANES
        groups, group_of_pdf = np.unique(sgmm.group_of_pdf[pdfs], return_inverse=True)
        substates, group_offsets = concatenated_ranges(sgmm.group_offsets, groups)
        padded = np.pad(substates, (0, lanes + -len(substates) % lanes), "edge")
        self.squares = clean.vector_squares[padded].T
        self.log_weights = single(clean.log_weights[padded].T)

        slots, tight_offsets = concatenated_ranges(sgmm.weight_offsets, pdfs)
        sizes = np.diff(tight_offsets)
        weight_offsets = np.cumsum(np.append(0, sizes + -sizes % lanes), dtype=np.int32)
        weights = np.zeros(weight_offsets[-1], np.float32)
        places = np.arange(len(slots)) + np.repeat((weight_offsets - tight_offsets)[:-1], sizes)
        weights[places] = np.maximum(sgmm.substate_weights[slots], 1e-10)
        vectors = single(clean.vectors[padded].T)
        self.kernel_arrays = vectors, group_offsets, group_of_pdf.astype(np.int32), weight_offsets, weights


class NoisySgmm:
    """A `CleanSgmm` passed through JUD transforms.

    The Gaussians of Lu et al. (2013), equation 7, in the space of y: N(H M v + g, H Σ Hᵀ + Φ), (dim,) and (dim, dim).
    """

    def __init__(self, clean: CleanSgmm, linearise: Linearise, distortion: Distortion) -> None:
        self.clean = clean
        self.linearise = linearise
        self.distortion = distortion
        self.transforms = transforms = linearise(clean.centres, distortion)
        self._covariances = transforms.covariances(clean.covariances)
        self.whitening = Whitening.of(self._covariances)
        self.means = single(transforms.means + transforms.times(clean.offsets[..., None])[..., 0])
        whiteners = self.whitening.matrices
        projections = whiteners @ transforms.times(clean.projections)
        self.analysers = np.concatenate([whiteners.mT, whiteners.mT @ projections], axis=2, dtype=np.float32)
        self.vector_precisions = (single(projections.mT) @ projections).reshape(len(whiteners), -1)[:, clean.triangle]

    @cached_property
    def selector(self) -> Selector:
        ubm = FullGmm(self.clean.sgmm.ubm.weights, self.transforms.means, self._covariances)
        if self.clean.ubm_covariances is None:
            return Selector(ubm, self.whitening)
        return Selector(replace(ubm, covariances=self.transforms.covariances(self.clean.ubm_covariances)))


class SubstateScorer:
    """The kernel for some pdfs of a `NoisySgmm`, with normalisers only for the components selected so far."""

    def __init__(self, noisy: NoisySgmm, layout: PdfLayout) -> None:
        self._noisy = noisy
        self._layout = layout
        self._normalisers = np.empty_like(layout.log_weights)
        self._missing = np.ones(len(noisy.means), bool)
        self._kernel = kernels.Scorer(noisy.means, single(noisy.analysers), self._normalisers, *layout.kernel_arrays)

    def ready_for(self, selection: Ints) -> kernels.Scorer:
        """The kernel, once it has the normalisers of the selected components (frames, n)."""
        new = np.flatnonzero(self._missing & (np.bincount(selection.ravel(), minlength=len(self._missing)) > 0))
        constants = self._layout.log_weights[new] + single(self._noisy.whitening.log_normalisers[new, None])
        self._normalisers[new] = self._noisy.vector_precisions[new] @ self._layout.squares + constants
        self._missing[new] = False
        return self._kernel
