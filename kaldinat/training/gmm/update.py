"""The M-step for a GmmSet, from plain or noise adaptive statistics."""

from dataclasses import dataclass

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.gmm.newton import Terms
from kaldinat.errors import KaldinatError
from kaldinat.log import logger
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import GmmStats, MomentStats, NatStats, NewtonStats
from kaldinat.options import option
from kaldinat.training.gmm.mixture_size import allocate, merge, split

# The fraction of the information lost to noise that is added back as damping. At 1 the update is as slow as EM
# on the hidden clean speech; at 0 masked Gaussians run away. It vanishes with the noise.
_DAMPING = 0.1
NAT_VARIANCE_SMOOTHING = 100.0  # frames; the steps use it, while the programs keep to Kaldi's defaults
_BLOCK = 2048  # Gaussians whose curvatures are unpacked at once


@dataclass(frozen=True)
class GmmUpdateOptions:
    update_flags: str = option(
        "mvwt", "What to update: means, variances, weights, transitions; s is the static means alone"
    )
    min_gaussian_weight: float = option(1e-5, "A Gaussian needs more weight than this to be updated", minimum=0)
    min_gaussian_occupancy: float = option(10.0, "A Gaussian needs more frames than this to be updated", minimum=0)
    min_variance: float = option(0.001, "Floor on variances", minimum=0)
    variance_smoothing: float = option(
        0.0, "Draw each variance to the model's average, as by this many frames", minimum=0
    )
    remove_low_count_gaussians: bool = option(True, "Remove the Gaussians that are too light to update")

    def __post_init__(self) -> None:
        if set(self.update_flags) - set("mvwtsa"):
            raise KaldinatError(f"--update-flags={self.update_flags} is not valid: use letters from mvwts")

    def updates(self, flag: str) -> bool:
        return flag in self.update_flags or "a" in self.update_flags


@dataclass(frozen=True)
class MixtureOptions:
    mix_up: int = option(0, "Split Gaussians up to this total")
    mix_down: int = option(0, "Merge Gaussians down to this total")
    power: float = option(0.2, "Pdfs get Gaussians by their frame counts to this power")
    min_count: float = option(20.0, "Least frames per Gaussian when splitting and merging")
    perturb_factor: float = option(0.01, "Standard deviations by which the halves of a split Gaussian move apart")


def update_gmms(gmms: GmmSet, stats: GmmStats, options: GmmUpdateOptions, damping: float | None = None) -> GmmSet:
    """The M-step. `damping` is for noise adaptive statistics: see _DAMPING."""
    occupancy = stats.occupancy
    totals = gmms.sum_by_pdf(occupancy)[gmms.pdf_of_gaussian]
    fractions = np.divide(occupancy, totals, out=1 / gmms.sizes[gmms.pdf_of_gaussian], where=totals > 0)
    enough = (occupancy > options.min_gaussian_occupancy) & (fractions > options.min_gaussian_weight)

    means, variances = gmms.means.copy(), gmms.variances.copy()
    gain = 0.0
    chosen = np.flatnonzero(enough)
    average = gmms.variances.mean(axis=0)
    for block in np.split(chosen, range(_BLOCK, len(chosen), _BLOCK)) if len(chosen) else []:
        if isinstance(stats, NatStats):
            shift, variance, own_gain = _nat_step(
                stats.rows(block), variances[block], average, options, damping or _DAMPING
            )
        elif isinstance(stats, NewtonStats):
            shift, variance, own_gain = _published_step(Terms(*stats.derivatives(block)), variances[block], options)
        else:
            shift, variance, own_gain = _plain_step(stats, block, gmms, average, options)
        means[block] += shift
        variances[block] = variance
        gain += own_gain
    weights = np.maximum(fractions, options.min_gaussian_weight) if options.updates("w") else gmms.weights
    gain += float(occupancy @ np.log(np.maximum(weights, 1e-30) / np.maximum(gmms.weights, 1e-30)))
    frames = max(float(occupancy.sum()), 1e-10)
    logger.info("GMM update: Overall %g objective function improvement per frame over %g frames", gain / frames, frames)

    updated = GmmSet(gmms.offsets, weights, means, variances)
    return _without(updated, ~enough) if options.remove_low_count_gaussians and not enough.all() else updated


def resize_mixtures(gmms: GmmSet, pdf_occupancies: Floats, options: MixtureOptions) -> GmmSet:
    """Merged and then split to the sizes that the options ask for, by each pdf's frame count."""
    if options.mix_down > 0:
        gmms = merge(gmms, allocate(pdf_occupancies, options.mix_down, options.power, options.min_count))
    if options.mix_up > 0:
        sizes = allocate(pdf_occupancies, options.mix_up, options.power, options.min_count)
        gmms = split(gmms, sizes, options.perturb_factor)
    return gmms


def _plain_step(
    stats: MomentStats, block: Ints, gmms: GmmSet, average: Floats, options: GmmUpdateOptions
) -> tuple[Floats, Floats, float]:
    if options.updates("s") and not options.updates("m"):
        raise KaldinatError("--update-flags=s needs compensated statistics: accumulate with --compensation=vts")
    if (options.updates("m") and not stats.flags & 1) or (options.updates("v") and not stats.flags & 2):
        raise KaldinatError("The statistics lack what --update-flags asks for: accumulate with the same flags")
    counts = stats.occupancy[block, None]
    variances = gmms.variances[block]
    centres = stats.first[block] / counts
    offset = centres - gmms.means[block]
    spread = stats.second[block] / counts - np.square(centres)
    shift = offset * options.updates("m")
    scatter = spread + np.square(offset - shift)
    smoothed = _smooth(scatter, counts, average, options)
    new = np.maximum(smoothed, options.min_variance or 1e-10) if options.updates("v") else variances
    gain = 0.5 * counts * (np.log(variances / new) + (spread + offset**2) / variances - scatter / new)
    return shift, new, float(gain.sum())


def _nat_step(
    stats: NatStats, variances: Floats, average: Floats, options: GmmUpdateOptions, damping: float
) -> tuple[Floats, Floats, float]:
    """The shifts of the means and the new variances, both (gaussians, dim), and the gain of the local model.

    Kalinli et al. (2010), equations 20 and 21, damped: δμ = (Σ GᵀPG)⁻¹ Σ GᵀP(y − ν) for each stream. The variances
    follow their 22 and 23, with the Fisher information for the Hessian, and change by at most e, as in their 24.
    """
    counts = stats.occupancy[:, None]
    curvature = stats.mean_curvature()
    diagonal = np.einsum("gsii->gsi", curvature)
    diagonal += damping * np.maximum((counts / variances).reshape(diagonal.shape) - diagonal, 0) + 1e-6 * diagonal
    step = np.linalg.solve(curvature, stats.mean_gradient.reshape(*diagonal.shape, 1))[..., 0]
    step /= np.maximum(np.abs(step / np.sqrt(variances).reshape(step.shape)).max(axis=2, keepdims=True), 1)
    if not options.updates("m"):
        step[:, int(options.updates("s")) :] = 0
    shift = step.reshape(variances.shape)
    gain = (shift * stats.mean_gradient).sum() - 0.5 * np.einsum("gsi,gsij,gsj->", step, curvature, step)
    if not options.updates("v"):
        return shift, variances, float(gain)

    fisher = stats.variance_curvature + damping * np.maximum(counts / 2 - stats.variance_curvature, 0)
    # The moments were taken about the old mean, which the shift has brought closer to the frames.
    best = 1 + stats.variance_gradient / fisher - np.square(shift) / variances
    factor = _smooth(best, 2 * fisher, average / variances, options)
    new = np.maximum(variances * factor.clip(1 / np.e, np.e), options.min_variance)
    gain += (fisher * (np.log(variances / new) + best * (1 - variances / new))).sum()
    return shift, new, float(gain)


def _published_step(terms: Terms, variances: Floats, options: GmmUpdateOptions) -> tuple[Floats, Floats, float]:
    """The same by Kalinli et al. (2010), equations 20 to 24, as they stand. The gain is that of the first order."""
    c = terms.gradient.shape[-1] // 2
    step = terms.step(num_variances=c)
    if not options.updates("m"):
        step[:, int(options.updates("s")) :, :c] = 0
    step[..., c:] *= options.updates("v")
    new = np.maximum(variances * np.exp(step[..., c:].reshape(variances.shape)), options.min_variance)
    return step[..., :c].reshape(variances.shape), new, float((step * terms.gradient).sum())


def _smooth(estimate: Floats, frames: Floats, prior: Floats, options: GmmUpdateOptions) -> Floats:
    return estimate + options.variance_smoothing / (frames + options.variance_smoothing) * (prior - estimate)


def _without(gmms: GmmSet, unwanted: np.ndarray) -> GmmSet:
    """A pdf that would be left empty keeps its last Gaussian."""
    kept = ~unwanted
    kept[gmms.offsets[1:] - 1] |= np.add.reduceat(kept, gmms.offsets[:-1]) == 0
    logger.info("Removed %d Gaussians that had too little data", (~kept).sum())
    weights = np.maximum(gmms.weights, 1e-30) * kept
    weights /= gmms.sum_by_pdf(weights)[gmms.pdf_of_gaussian]
    offsets = np.concatenate([[0], np.cumsum(kept)])[gmms.offsets].astype(np.int32)
    return GmmSet(offsets, weights[kept], gmms.means[kept], gmms.variances[kept])
