"""Biases and cross-probabilities of the pairs of a noisy and a clean Gaussian (Buera et al., sections II and III)."""

from dataclasses import dataclass, replace

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.enhancement.mixtures import blocks, fit_mixtures, gaussian_loglikes, numbered, softmax
from kaldinat.models.gmm import GmmSet

_CROSS_GAUSSIANS = 2  # per pair, as in the paper
_MIN_PAIR_FRAMES = 3  # rarer pairs are left out of the cross-probability model
_BIAS_PRIOR_FRAMES = 1.0  # draws a pair's bias towards that of its noisy Gaussian


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Those of one class in one environment. Pair (s_y, s_x) has the number s_y * clean Gaussians + s_x."""

    biases: Floats  # (noisy Gaussians, clean Gaussians, dim)
    counts: Floats  # (noisy Gaussians, clean Gaussians), to which p(s_x | s_y) is proportional
    of_frame: Ints  # (frames,) the likeliest pair


def estimate_biases(
    clean: Floats,
    noisy: Floats,
    environments: Ints,
    classes: Ints,
    clean_size: int,
    noisy_size: int,
    cross_model: bool,
    published: bool = False,
) -> tuple[GmmSet, GmmSet, Floats]:
    """The `noisy`, `cross` and `biases` of a StereoModel, from frames labelled from 0. Sizes are per class.

    The mixtures of clean and of noisy frames (frames, dim) are those of Buera et al., equations 1 to 4.
    """
    clean_gmms = fit_mixtures(clean, classes, clean_size)
    cells = numbered(environments * clean_gmms.num_pdfs + classes)  # each class of each environment
    noisy_gmms = fit_mixtures(noisy, cells, noisy_size)
    members = np.split(np.argsort(cells, kind="stable"), np.cumsum(np.bincount(cells))[:-1])
    parts = []
    for cell, own in enumerate(members):
        noisy_gmm = noisy_gmms.mixture(cell)
        pairs = _count_pairs(clean[own], noisy[own], clean_gmms.mixture(classes[own[0]]), noisy_gmm, published)
        parts.append(_modelled(pairs, noisy[own], noisy_gmm, published) if cross_model else _summed(pairs, noisy_gmm))
    # p(c | y, e) p(s | y, e, c) is the posterior in one mixture per environment, weighted by the classes' priors.
    environment_of_cell = environments[[own[0] for own in members]]
    priors = np.bincount(cells) / np.bincount(environments)[environment_of_cell]
    offsets = noisy_gmms.offsets[np.searchsorted(environment_of_cell, np.arange(environments.max() + 2))]
    merged = replace(noisy_gmms, offsets=offsets, weights=noisy_gmms.weights * priors[noisy_gmms.pdf_of_gaussian])
    crosses, biases = zip(*parts, strict=True)
    return merged, GmmSet.concatenate(crosses), np.concatenate(biases)


def _count_pairs(clean: Floats, noisy: Floats, clean_gmm: GmmSet, noisy_gmm: GmmSet, published: bool) -> _Pairs:
    """Buera et al., section II-C: r is the mean of y − x (frames, dim), weighted by both Gaussians' posteriors.

    Their equation 6 counts a pair by Σ p(s_y) p(y | s_y) p(s_x) p(x | s_x), where the sum over the frames is left
    out in print. We count the frames for which the pair is the likeliest.
    """
    shape = (noisy_gmm.num_gaussians, clean_gmm.num_gaussians)
    terms = np.column_stack([noisy - clean, np.ones(len(clean), np.float32)])
    sums = np.zeros((*shape, terms.shape[1]))
    likelihoods = np.full(shape, np.finfo(float).tiny)
    of_frame = np.empty(len(clean), np.int32)
    for block in blocks(len(clean)):
        clean_loglikes = gaussian_loglikes(clean_gmm, clean[block])
        noisy_loglikes = gaussian_loglikes(noisy_gmm, noisy[block])
        of_clean = softmax(clean_loglikes)
        of_noisy = softmax(noisy_loglikes)
        sums += np.stack([(of_noisy.T * term) @ of_clean for term in terms[block].T], axis=2)
        of_frame[block] = of_noisy.argmax(axis=1) * shape[1] + of_clean.argmax(axis=1)
        if published:
            likelihoods += np.exp(noisy_loglikes.T, dtype=float) @ np.exp(clean_loglikes, dtype=float)
    if published:
        return _Pairs(sums[..., :-1] / sums[..., -1:], likelihoods, of_frame)
    by_noisy = sums.sum(axis=1, keepdims=True)
    sums += _BIAS_PRIOR_FRAMES * by_noisy / by_noisy[..., -1:]
    counts = np.bincount(of_frame, minlength=likelihoods.size).reshape(shape) + 1e-6
    return _Pairs(sums[..., :-1] / sums[..., -1:], counts, of_frame)


def _summed(pairs: _Pairs, noisy_gmm: GmmSet) -> tuple[GmmSet, Floats]:
    """With the constant cross-probabilities of Buera et al., equation 6, a noisy Gaussian needs only one bias."""
    biases = np.einsum("yx,yxd->yd", pairs.counts / pairs.counts.sum(axis=1, keepdims=True), pairs.biases)
    return replace(noisy_gmm, offsets=np.arange(len(biases) + 1), weights=np.ones(len(biases))), biases


def _modelled(pairs: _Pairs, noisy: Floats, noisy_gmm: GmmSet, published: bool) -> tuple[GmmSet, Floats]:
    """A mixture of each pair's noisy frames, weighted by the pair's prior, and the bias of each of its Gaussians.

    Buera et al., equations 7 and 8, from noisy frames (frames, dim); the weights hold the prior of their 9.
    """
    num_noisy, num_clean = pairs.counts.shape
    wins = np.bincount(pairs.of_frame, minlength=pairs.counts.size).reshape(pairs.counts.shape)
    kept = wins >= (1 if published else _MIN_PAIR_FRAMES)
    kept[np.arange(num_noisy), wins.argmax(axis=1)] = True
    used = kept.ravel()[pairs.of_frame]
    unseen = np.flatnonzero(kept & (wins == 0))  # a Gaussian that wins no frame has its mean for one
    frames = np.concatenate([noisy[used], noisy_gmm.means[unseen // num_clean]], dtype=np.float32)
    gmms = fit_mixtures(frames, numbered(np.concatenate([pairs.of_frame[used], unseen])), _CROSS_GAUSSIANS)
    noisy_of, clean_of = np.divmod(np.flatnonzero(kept)[gmms.pdf_of_gaussian], num_clean)
    weights = gmms.weights * pairs.counts[noisy_of, clean_of]
    weights = np.maximum(weights / np.bincount(noisy_of, weights)[noisy_of], 1e-30)  # to last in single precision
    cross = replace(gmms, offsets=np.searchsorted(noisy_of, np.arange(num_noisy + 1)), weights=weights)
    return cross, pairs.biases[noisy_of, clean_of]
