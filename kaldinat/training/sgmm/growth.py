"""Starting an SGMM from a UBM, and giving it more substates and larger subspaces."""

from dataclasses import dataclass, replace

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.log import logger
from kaldinat.models.clustering import gaussian_priors, summarise
from kaldinat.models.gmm import GmmSet
from kaldinat.models.sgmm import FullGmm, Sgmm
from kaldinat.options import option
from kaldinat.training.gmm.mixture_size import allocate
from kaldinat.training.sgmm.algebra import joint_diagonaliser, limited_power


@dataclass(frozen=True)
class SplitOptions:
    split_substates: int = option(0, "Total number of substates to grow to", minimum=0)
    max_cond_split: float = option(100.0, "Largest condition number of the metric in which halves separate", above=1)
    perturb_factor: float = option(0.01, "How far the halves of a split substate move apart", minimum=0)
    power: float = option(0.2, "Groups get substates in proportion to this power of their occupancy", minimum=0)
    min_count: float = option(40.0, "Frames that a group needs for each substate", minimum=0)


def ubm_as_sgmm(ubm: FullGmm, num_pdfs: int) -> Sgmm:
    """The SGMM in which every pdf is the UBM: one substate, with the vector [1]. Training it trains the UBM."""
    return Sgmm(
        ubm=ubm,
        covariances=ubm.covariances,
        mean_projections=ubm.means[:, :, None],
        weight_projections=np.log(np.maximum(ubm.weights, 1e-10))[:, None],
        vectors=np.ones((1, 1)),
        group_offsets=np.array([0, 1], np.int32),
        group_of_pdf=np.zeros(num_pdfs, np.int32),
        substate_weights=np.ones(num_pdfs),
    )


def start_ubm(gmms: GmmSet, size: int) -> FullGmm:
    """At most `size` clusters of the model's Gaussians."""
    mixture = summarise(gaussian_priors(gmms), gmms.means, gmms.variances, size)
    return FullGmm(mixture.weights, mixture.means, mixture.variances[:, None] * np.eye(gmms.dim))


def start_sgmm(ubm: FullGmm, num_pdfs: int, phone_dim: int) -> Sgmm:
    """Each pdf has one substate of its own, whose Gaussians are still the UBM's."""
    own = np.arange(num_pdfs + 1, dtype=np.int32)
    sgmm = replace(ubm_as_sgmm(ubm, num_pdfs), vectors=np.ones((num_pdfs, 1)), group_offsets=own, group_of_pdf=own[:-1])
    return widen_phone_space(sgmm, phone_dim)


def _with_main_directions(projections: Floats, ubm: FullGmm, target: int, flag: str) -> Floats:
    """Appends columns along which the UBM's means differ most, each one within-component deviation long."""
    count, dim, present = projections.shape
    if target < present:
        raise KaldinatError(f"--{flag}={target} is below the model's {present}: a subspace can only grow")
    if target > present + dim:
        logger.warning("A subspace grows by at most the feature dimension: to %d, not %d", present + dim, target)
    within = np.average(ubm.covariances, 0, ubm.weights)
    between = np.atleast_2d(np.cov(ubm.means.T, aweights=ubm.weights, bias=True))
    directions = joint_diagonaliser(within, between)[1][:, : target - present]
    return np.concatenate([projections, np.tile(directions, (count, 1, 1))], axis=2)


def _with_zero_columns(matrix: Floats, width: int) -> Floats:
    return np.pad(matrix, ((0, 0), (0, width - matrix.shape[1])))


def widen_phone_space(sgmm: Sgmm, target: int) -> Sgmm:
    """To `target` dimensions. The new elements of the vectors are 0, so no likelihood changes."""
    projections = _with_main_directions(sgmm.mean_projections, sgmm.ubm, target, "increase-phn-dim")
    return replace(
        sgmm,
        mean_projections=projections,
        weight_projections=_with_zero_columns(sgmm.weight_projections, projections.shape[2]),
        vectors=_with_zero_columns(sgmm.vectors, projections.shape[2]),
    )


def widen_speaker_space(sgmm: Sgmm, target: int, with_weights: bool) -> Sgmm:
    """`with_weights` matters only where there was no speaker space."""
    projections, weights = sgmm.speaker_projections, sgmm.speaker_weight_projections
    if projections is None:
        projections = np.zeros((sgmm.num_components, sgmm.dim, 0))
        weights = np.zeros((sgmm.num_components, 0)) if with_weights else None
    projections = _with_main_directions(projections, sgmm.ubm, target, "increase-spk-dim")
    weights = None if weights is None else _with_zero_columns(weights, projections.shape[2])
    return replace(sgmm, speaker_projections=projections, speaker_weight_projections=weights)


def growth_target(first: int, last: int, step: int, steps: int) -> int:
    """The number of substates after a step of even growth, or 0 where there is to be no splitting."""
    steps = max(steps, 1)
    return first + (last - first) * (step + 1) // steps if last > first and 0 <= step < steps else 0


def split_substates(sgmm: Sgmm, pdf_occupancies: Floats, options: SplitOptions) -> Sgmm:
    """Halves the heaviest substate of each group until the group has its quota. The result repeats from run to run."""
    occupancies = np.bincount(sgmm.group_of_pdf, pdf_occupancies).astype(np.float64)
    targets = allocate(occupancies, options.split_substates, options.power, options.min_count)
    counts = np.bincount(sgmm.substate_of_weight, sgmm.substate_weights * sgmm.spread_over_weights(pdf_occupancies))
    precision = np.average(sgmm.vector_precisions, 0, counts @ np.exp(sgmm.log_weights()))
    shift_of_noise = options.perturb_factor * limited_power(precision, options.max_cond_split, -0.5)
    vectors = np.split(sgmm.vectors, sgmm.group_offsets[1:-1])
    weights = np.split(sgmm.substate_weights, sgmm.weight_offsets[1:-1])
    for group, target in enumerate(targets.tolist()):
        pdfs = np.flatnonzero(sgmm.group_of_pdf == group)
        group_weights = np.array([weights[pdf] for pdf in pdfs])
        for size in range(len(vectors[group]), target):
            heaviest = int(group_weights.sum(0).argmax())
            group_weights = np.hstack([group_weights, group_weights[:, [heaviest]]])
            group_weights[:, [heaviest, -1]] /= 2
            shift = shift_of_noise @ np.random.default_rng([group, size]).standard_normal(sgmm.phone_dim)
            vectors[group] = np.vstack([vectors[group], vectors[group][heaviest] + shift])
            vectors[group][heaviest] -= shift
        for pdf, own in zip(pdfs, group_weights, strict=True):
            weights[pdf] = own
    offsets = np.cumsum([0, *map(len, vectors)], dtype=np.int32)
    logger.info("The number of substates went from %d to %d", sgmm.num_substates, offsets[-1])
    return replace(sgmm, vectors=np.vstack(vectors), group_offsets=offsets, substate_weights=np.concatenate(weights))
