"""Growing and shrinking the mixtures of a GmmSet."""

import heapq
from collections.abc import Callable

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.log import logger
from kaldinat.models.gmm import GmmSet

_Mixture = tuple[Floats, Floats, Floats]  # weights, means, variances


def allocate(occupancies: Floats, total: int, power: float, min_count: float) -> Ints:
    """Shares `total` components among pdfs by occupancy ** power, leaving each more than `min_count` frames."""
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

    def split_one(pdf: int, weights: Floats, means: Floats, variances: Floats) -> _Mixture:
        heaviest = int(weights.argmax())
        noise = np.random.default_rng([pdf, len(weights)]).standard_normal(gmms.dim)
        shift = perturb_factor * noise * np.sqrt(variances[heaviest])
        weights, means, variances = (np.concatenate([part, part[[heaviest]]]) for part in (weights, means, variances))
        weights[[heaviest, -1]] /= 2
        means[heaviest] -= shift
        means[-1] += shift
        return weights, means, variances

    return _resize(gmms, sizes - gmms.sizes, split_one)


def merge(gmms: GmmSet, sizes: Ints) -> GmmSet:
    """Joins the pair of Gaussians that loses least likelihood until each pdf has its size."""

    def merge_one(_pdf: int, weights: Floats, means: Floats, variances: Floats) -> _Mixture:
        kept, dropped = np.tril_indices(len(weights), -1)
        joint = weights[kept] + weights[dropped]
        share = (weights[kept] / np.maximum(joint, 1e-30))[:, None]
        gap = means[kept] - means[dropped]
        spread = share * variances[kept] + (1 - share) * (variances[dropped] + share * gap**2)
        own = weights * np.log(variances).sum(axis=1)
        best = np.argmin(joint * np.log(spread).sum(axis=1) - own[kept] - own[dropped])
        weights, means, variances = weights.copy(), means.copy(), variances.copy()
        weights[kept[best]], variances[kept[best]] = joint[best], spread[best]
        means[kept[best]] = means[dropped[best]] + share[best] * gap[best]
        left = np.arange(len(weights)) != dropped[best]
        return weights[left], means[left], variances[left]

    return _resize(gmms, gmms.sizes - sizes, merge_one)


def _resize(gmms: GmmSet, repeats: Ints, change: Callable[[int, Floats, Floats, Floats], _Mixture]) -> GmmSet:
    mixtures = []
    for pdf, count in enumerate(repeats.tolist()):
        own = slice(gmms.offsets[pdf], gmms.offsets[pdf + 1])
        mixture = gmms.weights[own], gmms.means[own], gmms.variances[own]
        for _ in range(count):
            mixture = change(pdf, *mixture)
        mixtures.append(mixture)
    offsets = np.cumsum([0, *(len(mixture[0]) for mixture in mixtures)], dtype=np.int32)
    logger.info("The number of Gaussians went from %d to %d", gmms.num_gaussians, offsets[-1])
    return GmmSet(offsets, *(np.concatenate(parts) for parts in zip(*mixtures, strict=True)))
