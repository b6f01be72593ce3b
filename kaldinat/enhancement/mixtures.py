"""Mixtures fitted to frames in memory, and the posteriors of their Gaussians."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.plain import GmmCompensator
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import MomentStats
from kaldinat.models.posteriors import Posteriors
from kaldinat.training.trainer import Iteration, Schedule, Trainer

BLOCK_FRAMES = 4096  # bounds the matrices of frames by Gaussians
_EM_STEPS = 5  # after each round of splitting
_MIN_SPLIT_FRAMES = 60
_PRIOR_FRAMES = 4.0  # variances are drawn towards a prior by this many frames, so a few frames make a usable Gaussian
_PRIOR_FRACTION = 0.25  # that prior, as a fraction of the variance of all frames
_SPLIT_DEVIATIONS = 0.8  # the mean of half a Gaussian


def numbered(values: ArrayLike) -> Ints:
    """Labels from 0 with none unused, in the order of the values."""
    return np.unique(np.asarray(values), return_inverse=True)[1].astype(np.int32)


def fit_mixtures(frames: Floats, labels: Ints, size: int) -> GmmSet:
    """A mixture for each label, from 0 with none unused, of `size` Gaussians or as many as its frames support."""
    prior = _PRIOR_FRACTION * frames.var(axis=0, dtype=np.float64) + 1e-4
    flat = GmmSet.single(np.ones(1), frames.mean(axis=0, keepdims=True), np.ones((1, frames.shape[1])))
    start = GmmSet.concatenate([flat] * (int(labels.max()) + 1))
    update = partial(_update, prior)
    trainer = _FrameTrainer(Schedule([Iteration()], update), frames, labels)
    gmms = trainer.train(start)
    trainer.schedule = Schedule([Iteration()] * _EM_STEPS, update)
    while (chosen := _to_split(gmms, trainer.occupancies, size)).any():
        gmms = trainer.train(_split(gmms, chosen))
    return gmms


@dataclass
class _FrameTrainer(Trainer[GmmSet, MomentStats]):
    frames: Floats
    labels: Ints

    def accumulate(self, number: int, iteration: Iteration, model: GmmSet) -> MomentStats:
        unused = Distortion.placeholder(model.dim)
        stats = MomentStats.zeros(model.offsets, model.dim)
        auxiliary = GmmCompensator(model).e_step(unused, self.frames, Posteriors.from_alignment(self.labels))
        auxiliary.accumulate(stats, unused)
        return stats


def _update(prior: Floats, _number: int, gmms: GmmSet, stats: MomentStats) -> tuple[GmmSet, Floats]:
    occupancy = np.maximum(stats.occupancy, 1e-6)
    counts = occupancy[:, None]
    means = np.where(counts > 1e-3, stats.first / counts, gmms.means)
    scatter = np.maximum(stats.second - counts * means**2, 0)
    variances = (scatter + _PRIOR_FRAMES * prior) / (counts + _PRIOR_FRAMES)
    weights = occupancy / gmms.sum_by_pdf(occupancy)[gmms.pdf_of_gaussian]
    return GmmSet(gmms.offsets, weights, means, variances), occupancy


def _to_split(gmms: GmmSet, occupancy: Floats, size: int) -> Ints:
    """1 for the heaviest Gaussians of each mixture that has room, else 0."""
    pdfs = gmms.pdf_of_gaussian
    ranks = np.argsort(np.lexsort((-occupancy, pdfs))) - gmms.offsets[pdfs]
    return ((ranks < (size - gmms.sizes)[pdfs]) & (occupancy >= _MIN_SPLIT_FRAMES)).astype(np.int32)


def _split(gmms: GmmSet, chosen: Ints) -> GmmSet:
    """Each chosen Gaussian is cut in two across its widest dimension."""
    starts = np.concatenate([[0], np.cumsum(1 + chosen)])
    parents = np.repeat(np.arange(gmms.num_gaussians), 1 + chosen)
    signs = chosen[parents] * (2 * (np.arange(len(parents)) - starts[parents]) - 1)
    means, variances = gmms.means[parents], gmms.variances[parents]
    widest = np.arange(len(parents)), variances.argmax(axis=1)
    means[widest] += _SPLIT_DEVIATIONS * signs * np.sqrt(variances[widest])
    return GmmSet(starts[gmms.offsets], (gmms.weights / (1 + chosen))[parents], means, variances)


def gaussian_loglikes(mixture: GmmSet, frames: Floats) -> Floats:
    """log p(s) p(frame | s), (frames, gaussians)."""
    one_pdf_each = replace(mixture, offsets=np.arange(mixture.num_gaussians + 1))
    return GmmCompensator(one_pdf_each).scorer(Distortion.placeholder(mixture.dim)).loglikes(frames)


def softmax(scores: Floats) -> Floats:
    """Along the last axis. The floor keeps products clear of slow denormal numbers."""
    weights = np.exp(np.maximum(scores - scores.max(axis=-1, keepdims=True), -30))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def blocks(length: int) -> list[slice]:
    """Slices that cover `length` frames."""
    return [slice(start, start + BLOCK_FRAMES) for start in range(0, length, BLOCK_FRAMES)]
