"""The M-step of an SGMM (Povey et al., 2011). It is the same for plain and for pseudo-clean statistics."""

from collections.abc import Callable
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
    for flag, parameter, estimate in _ESTIMATORS:
        if flag in flags:
            new[parameter] = estimate(sgmm, stats, options)
    updated = replace(sgmm, **new)
    if "w" in flags:
        updated = replace(updated, weight_projections=_weight_projections(updated, stats, options))
    if options.renormalize_v and stats.occupancies is not None:
        return _whiten_vectors(updated, stats.component_counts)
    return updated


def update_ubm(sgmm: Sgmm, stats: SgmmStats) -> Sgmm:
    """Moves the UBM to the SGMM's space.

    Lu et al. (2013), equations 17 to 19: the SGMM's covariances (components, dim, dim), weights from the counts,
    and the means Σ γ M v (components, dim), which we divide by the counts.
    """
    stats.check(sgmm, "w")
    sums = np.einsum("ids,is->id", sgmm.mean_projections, stats.occupancies.T @ sgmm.vectors)
    floored = np.maximum(stats.component_counts, 1)
    means = np.where(stats.component_counts[:, None] >= 1, sums / floored[:, None], sgmm.ubm.means)
    return replace(sgmm, ubm=FullGmm(floored / floored.sum(), means, sgmm.covariances))


def _substate_weights(sgmm: Sgmm, stats: SgmmStats, options: SgmmUpdateOptions) -> Floats:
    counts = np.maximum(stats.weight_counts + options.tau_c, 1e-10)
    return counts / sgmm.spread_over_weights(sgmm.sum_by_pdf(counts))


def _weight_terms(stats: SgmmStats, block: slice = slice(None)) -> Callable[[Floats], tuple[Floats, Floats, Floats]]:
    """From scores w_i·v_m to each substate's Σ_i γ log w, with its gradients and safe curvatures by the scores."""
    occupancies = stats.occupancies[block]
    ratios = stats.speaker_weight_ratios
    log_ratios = 0 if ratios is None else np.log(np.where(ratios[block] > 0, ratios[block], 1))

    def terms(scores: Floats) -> tuple[Floats, Floats, Floats]:
        log_weights = log_softmax(scores + log_ratios)
        expected = occupancies.sum(1, keepdims=True) * np.exp(log_weights)
        return (occupancies * log_weights).sum(1), occupancies - expected, np.maximum(occupancies, expected)

    return terms


def _vectors(sgmm: Sgmm, stats: SgmmStats, options: SgmmUpdateOptions) -> Floats:
    starts = range(0, sgmm.num_substates, _BLOCK)
    return np.concatenate([_some_vectors(sgmm, stats, options, slice(start, start + _BLOCK)) for start in starts])


def _some_vectors(sgmm: Sgmm, stats: SgmmStats, options: SgmmUpdateOptions, block: slice) -> Floats:
    """A Newton step for each substate of the block, halved until it gains."""
    old = sgmm.vectors[block]
    projections = sgmm.weight_projections
    precisions = np.tensordot(stats.occupancies[block], sgmm.vector_precisions, 1)
    weight_terms = _weight_terms(stats, block)

    def auxf(vectors: Floats) -> Floats:
        linear = stats.vector_sums[block] - 0.5 * np.einsum("mst,mt->ms", precisions, vectors)
        return (vectors * linear).sum(1) + weight_terms(vectors @ projections.T)[0]

    _, by_score, bounds = weight_terms(old @ projections.T)
    gradients = stats.vector_sums[block] - np.einsum("mst,mt->ms", precisions, old) + by_score @ projections
    curvatures = precisions + np.tensordot(bounds, projections[:, :, None] * projections[:, None], 1)
    steps = newton_steps(curvatures, gradients[:, None], options.max_cond)[:, 0]
    before = auxf(old)
    for _ in range(_HALVINGS):
        worse = auxf(old + steps) < before
        if not worse.any():
            break
        steps[worse] /= 2
    return np.where(worse[:, None], old, old + steps)


def _weight_projections(sgmm: Sgmm, stats: SgmmStats, options: SgmmUpdateOptions) -> Floats:
    projections = sgmm.weight_projections
    weight_terms = _weight_terms(stats)
    for _ in range(options.weight_projections_iters):
        before, by_score, bounds = weight_terms(sgmm.vectors @ projections.T)
        gradients = (by_score.T @ sgmm.vectors)[:, None]
        steps = newton_steps(weighted_squares(bounds, sgmm.vectors), gradients, options.max_cond)[:, 0]
        for halvings in range(_HALVINGS + 1):
            trial = projections + 0.5**halvings * steps
            if weight_terms(sgmm.vectors @ trial.T)[0].sum() >= before.sum():
                projections = trial
                break
    return projections


def _mean_projections(sgmm: Sgmm, stats: SgmmStats, options: SgmmUpdateOptions) -> Floats:
    """Maximises Lu et al. (2013), equation 14: M = Y Q⁻¹ (components, dim, phone_dim), with the Q of their 16."""
    squares = weighted_squares(stats.occupancies, sgmm.vectors)
    gradients = stats.projection_sums - sgmm.mean_projections @ squares
    if options.tau_map_m:
        steps = _steps_under_prior(sgmm, squares, gradients, options)
    else:
        steps = newton_steps(squares, gradients, options.max_cond)
    return sgmm.mean_projections + (stats.component_counts >= sgmm.dim)[:, None, None] * steps


def _steps_under_prior(sgmm: Sgmm, squares: Floats, gradients: Floats, options: SgmmUpdateOptions) -> Floats:
    """Solves Σ⁻¹ Δ Q + τ A Δ B = Σ⁻¹ gradient, for a matrix-variate prior with the precisions A and B."""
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


def _covariances(sgmm: Sgmm, stats: SgmmStats, options: SgmmUpdateOptions) -> Floats:
    identity = np.eye(sgmm.dim)
    counts = stats.component_counts[:, None, None]
    crosses = stats.projection_sums @ sgmm.mean_projections.mT
    of_means = sgmm.mean_projections @ weighted_squares(stats.occupancies, sgmm.vectors) @ sgmm.mean_projections.mT
    scatters = stats.scatters + of_means - crosses - crosses.mT
    floor = limited_power(options.cov_floor * scatters.sum(0) / counts.sum(), options.max_cond, 1)
    if options.cov_diag_ratio > 1000:  # Kaldi's way to ask for a diagonal system
        floor *= identity
    covariances = np.where(counts > 1e-20, scatters / np.maximum(counts, 1e-20), identity)
    covariances *= np.where(counts < options.cov_diag_ratio * sgmm.dim, identity, 1)
    return floor_covariances(covariances, floor)


def _speaker_projections(sgmm: Sgmm, stats: SgmmStats, options: SgmmUpdateOptions) -> Floats:
    assert sgmm.speaker_projections is not None
    scatters = stats.speaker_scatters
    steps = newton_steps(scatters, stats.speaker_sums - sgmm.speaker_projections @ scatters, options.max_cond)
    new = sgmm.speaker_projections + (stats.component_counts >= 2 * sgmm.speaker_dim)[:, None, None] * steps
    if not options.renormalize_n or not scatters.any():
        return new
    values, vectors = np.linalg.eigh(np.average(scatters, 0, stats.component_counts))
    return new @ (vectors * np.sqrt(np.maximum(values, 0)))


def _speaker_weight_projections(sgmm: Sgmm, stats: SgmmStats, options: SgmmUpdateOptions) -> Floats:
    """A Newton step, shortened so that it gains at most `max_impr_u` a frame."""
    gradients, curvatures = stats.speaker_weight_gradients, stats.speaker_weight_curvatures
    steps = newton_steps(curvatures, gradients[:, None], options.max_cond)[:, 0]
    gains = (steps * (gradients - 0.5 * np.einsum("ist,it->is", curvatures, steps))).sum(1)
    scales = 1 / np.maximum(1, gains / np.maximum(stats.component_counts, 1) / options.max_impr_u)
    scales[stats.component_counts < _MIN_COUNT_FOR_SPEAKER_WEIGHTS] = 0
    return sgmm.speaker_weight_projections + scales[:, None] * steps


# Kaldi's update flag, the field of `Sgmm`, and the function that gives its new value.
_ESTIMATORS = [
    ("c", "substate_weights", _substate_weights),
    ("v", "vectors", _vectors),
    ("M", "mean_projections", _mean_projections),
    ("S", "covariances", _covariances),
    ("N", "speaker_projections", _speaker_projections),
    ("u", "speaker_weight_projections", _speaker_weight_projections),
]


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
