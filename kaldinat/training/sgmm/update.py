"""The M-step of an SGMM (Povey et al., 2011). It is the same for plain and for pseudo-clean statistics."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.models.sgmm import FullGmm, Sgmm, log_softmax
from kaldinat.models.sgmm_stats import SgmmStats, applicable_flags
from kaldinat.options import option
from kaldinat.training.sgmm.algebra import (
    floor_covariances,
    joint_diagonaliser,
    limited_power,
    newton_steps,
    weighted_squares,
)

_HALVINGS = 9
_BLOCK = 1024  # substates whose curvatures are held at once
_MIN_COUNT_FOR_SPEAKER_WEIGHTS = 200


@dataclass(frozen=True)
class SgmmUpdateOptions:
    tau_c: float = option(2.0, "Count added to each substate before its weight is estimated", minimum=0)
    cov_floor: float = option(0.025, "Least covariance, as a fraction of the average one", above=0)
    cov_diag_ratio: float = option(2.0, "A component with fewer frames a dimension gets a diagonal covariance")
    max_cond: float = option(1e5, "Largest condition number of a matrix that is inverted", above=1)
    weight_projections_iters: int = option(3, "Newton steps on the weight projections", minimum=0)
    renormalize_v: bool = option(True, "Whiten the substate vectors, which leaves the model's Gaussians unchanged")
    renormalize_n: bool = option(False, "Whiten the speaker space, which makes stored speaker vectors useless")
    max_impr_u: float = option(0.25, "Largest gain a frame from the speaker weight projections", above=0)
    tau_map_m: float = option(0.0, "Weight of a prior that holds the mean projections where they are", minimum=0)
    map_m_prior_iters: int = option(5, "Steps in estimating that prior's covariances", minimum=1)
    full_row_cov: bool = option(False, "Estimate that prior's covariance within a row")
    full_col_cov: bool = option(False, "Estimate that prior's covariance within a column")


def update_sgmm(sgmm: Sgmm, stats: SgmmStats, flags: str, options: SgmmUpdateOptions) -> Sgmm:
    """`flags` are Kaldi's letters. As there, only the weight projections see another parameter's new value."""
    flags = applicable_flags(flags, sgmm)
    stats.check(sgmm, flags)
    if stats.weight_counts.sum() <= 0:
        raise KaldinatError("The statistics hold no frames: check the posteriors from which they were accumulated")
    new: dict[str, Any] = {}
    if "c" in flags:
        counts = np.maximum(stats.weight_counts + options.tau_c, 1e-10)
        new["substate_weights"] = counts / sgmm.spread_over_weights(sgmm.sum_by_pdf(counts))
    if stats.occupancies is None:
        return replace(sgmm, **new)
    update = _Update(sgmm, stats, stats.occupancies, options)
    if "v" in flags:
        new["vectors"] = update.vectors()
    if "M" in flags:
        new["mean_projections"] = update.mean_projections()
    if "w" in flags:
        new["weight_projections"] = update.weight_projections(new.get("vectors", sgmm.vectors))
    if "S" in flags:
        new["covariances"] = update.covariances()
    if "N" in flags:
        new["speaker_projections"] = update.speaker_projections()
    if "u" in flags:
        new["speaker_weight_projections"] = update.speaker_weight_projections()
    updated = replace(sgmm, **new)
    return _whiten_vectors(updated, update.counts) if options.renormalize_v else updated


def update_ubm(sgmm: Sgmm, stats: SgmmStats) -> Sgmm:
    """Moves the UBM to the SGMM's space.

    Lu et al. (2013), equations 17 to 19: the SGMM's covariances (components, dim, dim), weights from the counts,
    and the means Σ γ M v (components, dim), which we divide by the counts.
    """
    stats.check(sgmm, "w")
    assert stats.occupancies is not None
    counts = stats.occupancies.sum(0)
    sums = np.einsum("ids,is->id", sgmm.mean_projections, stats.occupancies.T @ sgmm.vectors)
    floored = np.maximum(counts, 1)
    means = np.where(counts[:, None] >= 1, sums / floored[:, None], sgmm.ubm.means)
    return replace(sgmm, ubm=FullGmm(floored / floored.sum(), means, sgmm.covariances))


class _Update:
    """Each method gives the new value of one parameter."""

    def __init__(self, sgmm: Sgmm, stats: SgmmStats, occupancies: Floats, options: SgmmUpdateOptions) -> None:
        self.sgmm, self.stats, self.occupancies, self.options = sgmm, stats, occupancies, options
        self.counts = occupancies.sum(0)
        ratios = stats.speaker_weight_ratios
        self.log_ratios = np.zeros_like(occupancies) if ratios is None else np.log(np.where(ratios > 0, ratios, 1))

    def _weight_terms(self, scores: Floats, block: slice = slice(None)) -> tuple[Floats, Floats, Floats]:
        """For scores w_i·v_m: each substate's Σ_i γ log w, with its gradients and safe curvatures by the scores."""
        occupancies, log_weights = self.occupancies[block], log_softmax(scores + self.log_ratios[block])
        expected = occupancies.sum(1, keepdims=True) * np.exp(log_weights)
        return (occupancies * log_weights).sum(1), occupancies - expected, np.maximum(occupancies, expected)

    def vectors(self) -> Floats:
        starts = range(0, self.sgmm.num_substates, _BLOCK)
        return np.concatenate([self._some_vectors(slice(start, start + _BLOCK)) for start in starts])

    def _some_vectors(self, block: slice) -> Floats:
        assert self.stats.vector_sums is not None
        old, sums, projections = self.sgmm.vectors[block], self.stats.vector_sums[block], self.sgmm.weight_projections
        precisions = np.tensordot(self.occupancies[block], self.sgmm.vector_precisions, 1)

        def auxf(vectors: Floats) -> Floats:
            gaussian_term = (vectors * (sums - 0.5 * np.einsum("mst,mt->ms", precisions, vectors))).sum(1)
            return gaussian_term + self._weight_terms(vectors @ projections.T, block)[0]

        _, by_score, bounds = self._weight_terms(old @ projections.T, block)
        gradients = sums - np.einsum("mst,mt->ms", precisions, old) + by_score @ projections
        curvatures = precisions + np.tensordot(bounds, projections[:, :, None] * projections[:, None], 1)
        steps = newton_steps(curvatures, gradients[:, None], self.options.max_cond)[:, 0]
        before = auxf(old)
        for _ in range(_HALVINGS):
            worse = auxf(old + steps) < before
            if not worse.any():
                break
            steps[worse] /= 2
        return np.where(worse[:, None], old, old + steps)

    def weight_projections(self, vectors: Floats) -> Floats:
        projections = self.sgmm.weight_projections
        for _ in range(self.options.weight_projections_iters):
            before, by_score, bounds = self._weight_terms(vectors @ projections.T)
            gradients = (by_score.T @ vectors)[:, None]
            steps = newton_steps(weighted_squares(bounds, vectors), gradients, self.options.max_cond)[:, 0]
            for halvings in range(_HALVINGS + 1):
                trial = projections + 0.5**halvings * steps
                if self._weight_terms(vectors @ trial.T)[0].sum() >= before.sum():
                    projections = trial
                    break
        return projections

    def mean_projections(self) -> Floats:
        """Maximises Lu et al. (2013), equation 14: M = Y Q⁻¹ (components, dim, phone_dim), with the Q of their 16."""
        assert self.stats.projection_sums is not None
        old, squares = self.sgmm.mean_projections, weighted_squares(self.occupancies, self.sgmm.vectors)
        gradients = self.stats.projection_sums - old @ squares
        if self.options.tau_map_m:
            steps = self._steps_under_prior(squares, gradients)
        else:
            steps = newton_steps(squares, gradients, self.options.max_cond)
        return old + (self.counts >= self.sgmm.dim)[:, None, None] * steps

    def _steps_under_prior(self, squares: Floats, gradients: Floats) -> Floats:
        """Solves Σ⁻¹ Δ Q + τ A Δ B = Σ⁻¹ gradient, for a matrix-variate prior with the precisions A and B."""
        sgmm, options = self.sgmm, self.options
        spread = sgmm.mean_projections - sgmm.mean_projections.mean(0)
        of_column: Floats = np.eye(sgmm.dim)
        of_row: Floats = np.eye(sgmm.phone_dim)
        for _ in range(options.map_m_prior_iters):
            if options.full_col_cov:
                of_column = limited_power((spread @ of_row @ spread.mT).mean(0) / sgmm.dim, options.max_cond, -1)
            if options.full_row_cov:
                of_row = limited_power((spread.mT @ of_column @ spread).mean(0) / sgmm.phone_dim, options.max_cond, -1)
        left_values, left = joint_diagonaliser(of_column, sgmm.precisions)
        right_values, right = joint_diagonaliser(of_row, squares)
        left, right = np.linalg.inv(left), np.linalg.inv(right)
        scales = left_values[:, :, None] * right_values[:, None] + options.tau_map_m
        return left.mT @ (left @ sgmm.precisions @ gradients @ right.mT / scales) @ right

    def covariances(self) -> Floats:
        assert self.stats.projection_sums is not None and self.stats.scatters is not None
        projections, options, identity = self.sgmm.mean_projections, self.options, np.eye(self.sgmm.dim)
        crosses = self.stats.projection_sums @ projections.mT
        of_means = projections @ weighted_squares(self.occupancies, self.sgmm.vectors) @ projections.mT
        scatters = self.stats.scatters + of_means - crosses - crosses.mT
        floor = limited_power(options.cov_floor * scatters.sum(0) / self.counts.sum(), options.max_cond, 1)
        if options.cov_diag_ratio > 1000:  # Kaldi's way to ask for a diagonal system
            floor *= identity
        counts = self.counts[:, None, None]
        covariances = np.where(counts > 1e-20, scatters / np.maximum(counts, 1e-20), identity)
        covariances *= np.where(counts < options.cov_diag_ratio * self.sgmm.dim, identity, 1)
        return floor_covariances(covariances, floor)

    def speaker_projections(self) -> Floats:
        old, sums, scatters = self.sgmm.speaker_projections, self.stats.speaker_sums, self.stats.speaker_scatters
        assert old is not None and sums is not None and scatters is not None
        steps = newton_steps(scatters, sums - old @ scatters, self.options.max_cond)
        new = old + (self.counts >= 2 * self.sgmm.speaker_dim)[:, None, None] * steps
        if not self.options.renormalize_n or not scatters.any():
            return new
        values, vectors = np.linalg.eigh(np.average(scatters, 0, self.counts))
        return new @ (vectors * np.sqrt(np.maximum(values, 0)))

    def speaker_weight_projections(self) -> Floats:
        old = self.sgmm.speaker_weight_projections
        gradients, curvatures = self.stats.speaker_weight_gradients, self.stats.speaker_weight_curvatures
        assert old is not None and gradients is not None and curvatures is not None
        steps = newton_steps(curvatures, gradients[:, None], self.options.max_cond)[:, 0]
        gains = (steps * (gradients - 0.5 * np.einsum("ist,it->is", curvatures, steps))).sum(1)
        scales = 1 / np.maximum(1, gains / np.maximum(self.counts, 1) / self.options.max_impr_u)
        return old + ((self.counts >= _MIN_COUNT_FOR_SPEAKER_WEIGHTS) * scales)[:, None] * steps


def _whiten_vectors(sgmm: Sgmm, counts: Floats) -> Sgmm:
    """The same model, in a basis where the vectors have unit scatter and the most telling directions come first."""
    scatter = sgmm.vectors.T @ sgmm.vectors / sgmm.num_substates
    values = np.linalg.eigvalsh(scatter)
    if values[0] <= 1e-12 * values[-1]:  # as just after the start, or after the space has grown
        return sgmm
    precision = np.average(sgmm.vector_precisions, 0, counts)
    basis = joint_diagonaliser(scatter, scatter @ precision @ scatter)[1]
    return replace(
        sgmm,
        vectors=sgmm.vectors @ np.linalg.inv(basis).T,
        mean_projections=sgmm.mean_projections @ basis,
        weight_projections=sgmm.weight_projections @ basis,
    )
