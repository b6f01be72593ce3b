"""Clustering of a model's Gaussians, for UBMs and regression classes. It is deterministic."""

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.models.gmm import GmmSet

_LLOYD_STEPS = 4
_POINTS_PER_CLUSTER = 32  # of many more points, a sample places the centres
_BLOCK = 4096  # points scored against the centres at once


def cluster(points: Floats, weights: Floats, count: int) -> Ints:
    """Weighted k-means: the cluster of each of the points (n, dim), from 0 to at most `count` − 1, none empty."""
    if count >= len(points):
        return np.arange(len(points))
    points = (points - points.mean(axis=0)).astype(np.float32)
    stride = max(1, len(points) // (_POINTS_PER_CLUSTER * count))
    sample = points[::stride]
    weights = weights[::stride].astype(np.float32)
    labels = _bisect(sample, weights, count)
    for _ in range(_LLOYD_STEPS - 1):
        labels = _nearest(sample, weighted_means(sample, weights, labels))
    return _nearest(points, weighted_means(sample, weights, labels))


def _nearest(points: Floats, centres: Floats) -> Ints:
    """Centres that no point is nearest to lose their numbers."""
    norms = 0.5 * np.square(centres).sum(axis=1)
    blocks = np.split(points, range(_BLOCK, len(points), _BLOCK))
    nearest = np.concatenate([(block @ centres.T - norms).argmax(axis=1) for block in blocks])
    return np.unique(nearest, return_inverse=True)[1]


def _bisect(points: Floats, weights: Floats, count: int) -> Ints:
    """Rounds of cutting the most scattered clusters across their main axes."""
    labels = np.zeros(len(points), np.intp)
    while (present := int(labels.max()) + 1) < count:
        offsets = points - weighted_means(points, weights, labels)[labels]
        scatter = np.bincount(labels, weights * np.einsum("nd,nd->n", offsets, offsets))
        along = offsets.sum(axis=1)
        for _ in range(2):  # power iteration
            axes = weighted_means(offsets * along[:, None], weights, labels)
            axes /= np.maximum(np.abs(axes).max(axis=1, keepdims=True), 1e-20)
            along = np.einsum("nd,nd->n", offsets, axes[labels])
        chosen = np.zeros(present, bool)
        chosen[np.argsort(-scatter, kind="stable")[: min(count - present, -(-2 * present // 3))]] = True
        labels = np.unique(labels + present * (chosen[labels] & (along > 0)), return_inverse=True)[1]
        if labels.max() + 1 == present:  # the points left together are identical
            break
    return labels


def weighted_means(values: Floats, weights: Floats, labels: Ints) -> Floats:
    """(clusters, dim) from values (n, dim); no cluster is empty."""
    sums = sum_by_label(np.column_stack([values * weights[:, None], weights]), labels, labels.max() + 1)
    return sums[:, :-1] / sums[:, -1:]


def sum_by_label(values: Floats, labels: Ints, count: int) -> Floats:
    """(count, dim): the sum of the values (n, dim) that have each label, or 0 where none has it."""
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    sums = np.zeros((count, values.shape[1]), values.dtype)
    sums[labels[order[starts]]] = np.add.reduceat(values[order], starts)
    return sums


def summarise(weights: Floats, means: Floats, variances: Floats, size: int) -> GmmSet:
    """One mixture of at most `size` Gaussians with the moments of the clusters of the given ones."""
    weights = np.maximum(weights / weights.sum(), 1e-12)
    labels = cluster(means / np.sqrt(weights @ variances), weights, size)
    centres = weighted_means(means, weights, labels)
    spreads = weighted_means(variances + np.square(means - centres[labels]), weights, labels)
    return GmmSet.single(np.bincount(labels, weights).astype(float), centres, spreads)


def gaussian_priors(gmms: GmmSet) -> Floats:
    """A guess at each Gaussian's fraction of the data: Kaldi gives more Gaussians to the pdfs that have more frames."""
    priors = gmms.weights * np.square(gmms.sizes[gmms.pdf_of_gaussian])
    return np.asarray(np.maximum(priors / priors.sum(), 1e-12))
