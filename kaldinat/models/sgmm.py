"""Kaldi's subspace Gaussian mixture model (SGMM2) and its full-covariance UBM."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.models.gmm import GmmSet, concatenated_ranges


def log_softmax(scores: Floats) -> Floats:
    """Over the last axis."""
    shifted = scores - scores.max(-1, keepdims=True)
    return shifted - np.log(np.exp(shifted).sum(-1, keepdims=True))


def log_normalisers(covariances: Floats) -> Floats:
    """(n,) log densities of Gaussians at their own means."""
    return -0.5 * (np.linalg.slogdet(covariances)[1] + covariances.shape[-1] * np.log(2 * np.pi))


@dataclass(frozen=True, eq=False)
class FullGmm:
    weights: Floats  # (components,)
    means: Floats  # (components, dim)
    covariances: Floats  # (components, dim, dim)

    def diagonal(self) -> GmmSet:
        return GmmSet.single(self.weights, self.means, np.diagonal(self.covariances, axis1=1, axis2=2).copy())


@dataclass(frozen=True, eq=False)
class Sgmm:
    """Substate m, for speaker vector s, mixes the Gaussians N(M_i v_m + N_i s, Σ_i) by softmax_i(w_i·v_m + u_i·s).

    The pdfs of a group share its substates, and each pdf has its own weights c for them.
    """

    takes_fmllr: ClassVar[bool] = False  # its final.alimdl is the model without speaker vectors

    # These two are inverted when read, which machines round differently, so they are no part of a fingerprint.
    ubm: FullGmm = field(compare=False)
    covariances: Floats = field(compare=False)  # Σ (components, dim, dim)
    mean_projections: Floats  # M (components, dim, phone_dim)
    weight_projections: Floats  # w (components, phone_dim)
    vectors: Floats  # v (substates, phone_dim)
    group_offsets: Ints  # (groups + 1,) group g owns substates group_offsets[g] to group_offsets[g + 1]
    group_of_pdf: Ints  # (pdfs,)
    substate_weights: Floats  # c, pdf after pdf, as `weight_offsets` divides them
    speaker_projections: Floats | None = None  # N (components, dim, speaker_dim)
    speaker_weight_projections: Floats | None = None  # u (components, speaker_dim)

    @property
    def num_pdfs(self) -> int:
        return len(self.group_of_pdf)

    @property
    def num_groups(self) -> int:
        return len(self.group_offsets) - 1

    @property
    def num_substates(self) -> int:
        return len(self.vectors)

    @property
    def num_components(self) -> int:
        return len(self.covariances)

    @property
    def dim(self) -> int:
        return int(self.covariances.shape[1])

    @property
    def phone_dim(self) -> int:
        return int(self.vectors.shape[1])

    @property
    def speaker_dim(self) -> int:
        return 0 if self.speaker_projections is None else int(self.speaker_projections.shape[2])

    @cached_property
    def substate_of_weight(self) -> Ints:
        """The substate that each of `substate_weights` weights."""
        return concatenated_ranges(self.group_offsets, self.group_of_pdf)[0]

    @cached_property
    def weight_offsets(self) -> Ints:
        """(pdfs + 1,)"""
        return concatenated_ranges(self.group_offsets, self.group_of_pdf)[1]

    @cached_property
    def precisions(self) -> Floats:
        return np.linalg.inv(self.covariances)

    @cached_property
    def vector_precisions(self) -> Floats:
        """(components, phone_dim, phone_dim): M_iᵀ Σ_i⁻¹ M_i."""
        return self.mean_projections.mT @ self.precisions @ self.mean_projections

    def diagonal(self) -> GmmSet:
        """Diagonal Gaussians that cover the model: those of its UBM."""
        return self.ubm.diagonal()

    def log_weights(self, speaker: Floats | None = None) -> Floats:
        """Lu et al. (2013), equation 8: the log of softmax_i(w_i·v_m), (substates, components)."""
        scores = self.vectors @ self.weight_projections.T
        if speaker is not None and self.speaker_weight_projections is not None:
            scores += self.speaker_weight_projections @ speaker
        return log_softmax(scores)

    def sum_by_pdf(self, values: Floats) -> Floats:
        """Of values that are laid out as `substate_weights`."""
        return np.add.reduceat(values, self.weight_offsets[:-1])

    def spread_over_weights(self, values: Floats) -> Floats:
        """Each pdf's value, once for each of its substate weights."""
        return np.repeat(values, np.diff(self.weight_offsets))
