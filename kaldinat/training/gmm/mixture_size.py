"""Growing and shrinking the mixtures of a GmmSet."""

import heapq
from collections.abc import Callable

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.log import logger
from kaldinat.models.gmm import GmmSet


def allocate(occupancies: Floats, total: int, power: float, min_count: float) -> Ints:
    """Divides `total` components among pdfs by occupancy ** power, leaving each more than `min_count` frames."""
    claims = np.maximum(occupancies, 0) ** power
    sizes = [1] * len(claims)
    queue = [(-claim, pdf) for pdf, claim in enumerate(claims.tolist()) if claim > 0]
    heapq.heapify(queue)
    spare = total - len(sizes)
    while spare > 0 and queue:
        _, pdf = heapq.heappop(queue)
        if (sizes[pdf] + 1) * min_count < occupancies[pdf]:
            sizes[pdf] += 1
            spare -= 1
            heapq.heappush(queue, (-claims[pdf] / sizes[pdf], pdf))
    if spare > 0:
        logger.warning(
            "The data supports only %d of %d components at a least count of %g", sum(sizes), total, min_count
        )
    return np.array(sizes)


def split(gmms: GmmSet, sizes: Ints, perturb_factor: float) -> GmmSet:
    """Halves the heaviest Gaussian of each pdf until the pdf has its size. The result repeats from run to run."""

    def split_one(pdf: int, gmm: GmmSet) -> GmmSet:
        heaviest = int(gmm.weights.argmax())
        noise = np.random.default_rng([pdf, gmm.num_gaussians]).standard_normal(gmms.dim)
        shift = perturb_factor * noise * np.sqrt(gmm.variances[heaviest])
        rows = [*range(gmm.num_gaussians), heaviest]
        grown = GmmSet.single(gmm.weights[rows], gmm.means[rows], gmm.variances[rows])
        grown.weights[[heaviest, -1]] /= 2
        grown.means[[heaviest, -1]] += [-shift, shift]
        return grown

    return _resize(gmms, sizes - gmms.sizes, split_one)


def merge(gmms: GmmSet, sizes: Ints) -> GmmSet:
    """Joins the pair of Gaussians that loses least likelihood until each pdf has its size."""

    def merge_one(_pdf: int, gmm: GmmSet) -> GmmSet:
        weights, means, variances = (part.copy() for part in (gmm.weights, gmm.means, gmm.variances))
        kept, dropped = np.tril_indices(len(weights), -1)
        joint = weights[kept] + weights[dropped]
        fraction = (weights[kept] / np.maximum(joint, 1e-30))[:, None]
        gap = means[kept] - means[dropped]
        spread = fraction * variances[kept] + (1 - fraction) * (variances[dropped] + fraction * gap**2)
        costs = weights * np.log(variances).sum(axis=1)
        best = np.argmin(joint * np.log(spread).sum(axis=1) - costs[kept] - costs[dropped])
        weights[kept[best]] = joint[best]
        means[kept[best]] = means[dropped[best]] + fraction[best] * gap[best]
        variances[kept[best]] = spread[best]
        return GmmSet.single(*(np.delete(part, dropped[best], axis=0) for part in (weights, means, variances)))

    return _resize(gmms, gmms.sizes - sizes, merge_one)


def _resize(gmms: GmmSet, repeats: Ints, change: Callable[[int, GmmSet], GmmSet]) -> GmmSet:
    """Applies `change` to each pdf's mixture as often as `repeats` (pdfs,) says."""
    mixtures = [gmms.mixture(pdf) for pdf in range(gmms.num_pdfs)]
    for pdf, count in enumerate(repeats.tolist()):
        for _ in range(count):
            mixtures[pdf] = change(pdf, mixtures[pdf])
    resized = GmmSet.concatenate(mixtures)
    logger.info("The number of Gaussians went from %d to %d", gmms.num_gaussians, resized.num_gaussians)
    return resized
