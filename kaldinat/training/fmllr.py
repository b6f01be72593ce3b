"""A speaker's fMLLR transform: constrained MLLR (Gales, 1998), as Kaldi estimates it."""

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.models.gmm import GmmSet, concatenated_ranges

MIN_FRAMES = 500  # as in Kaldi: a speaker with fewer gets no transform
_SWEEPS = 20
_BLOCK = 1024  # frames at once


class FmllrStats:
    """With ζ = [z, 1] and each Gaussian's posterior γ: Σ γ, K = Σ γ μ ζᵀ / σ² and, for each row, G = Σ γ ζ ζᵀ / σ²."""

    def __init__(self, dim: int) -> None:
        self.count = 0.0
        self._linear = np.zeros((dim, dim + 1))
        self._quadratic = np.zeros((dim, dim + 1, dim + 1))

    def add(self, feats: Floats, gmms: GmmSet, pdfs: Ints, weights: Floats) -> None:
        """Each of the frames (frames, dim) has a pdf of `gmms` and a weight."""
        precisions = 1 / gmms.variances
        constants = np.log(np.maximum(gmms.weights, 1e-30)) + 0.5 * np.log(precisions).sum(axis=1)
        for start in range(0, len(feats), _BLOCK):
            block = slice(start, start + _BLOCK)
            gaussians, offsets = concatenated_ranges(gmms.offsets, pdfs[block])
            starts, frames = offsets[:-1], np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
            means, scaled = gmms.means[gaussians], precisions[gaussians]
            scores = constants[gaussians] - 0.5 * np.einsum("nd,nd->n", np.square(feats[block][frames] - means), scaled)
            gammas = np.exp(scores - np.maximum.reduceat(scores, starts)[frames])
            scaled *= (gammas * (weights[block] / np.add.reduceat(gammas, starts))[frames])[:, None]
            inputs = np.column_stack([feats[block], np.ones(len(starts))])
            self._linear += np.add.reduceat(scaled * means, starts).T @ inputs
            self._quadratic += (np.add.reduceat(scaled, starts).T[:, None] * inputs.T) @ inputs
        self.count += float(weights.sum())

    def estimate(self) -> Floats:
        """W (dim, dim + 1), which maximises Σ γ log N(W ζ; μ, σ²) + log |det| one row at a time."""
        dim = len(self._linear)
        transform = np.eye(dim, dim + 1)
        if self.count < MIN_FRAMES or not (np.linalg.cond(self._quadratic.sum(axis=0)) < 1e12):
            return transform
        inverses = np.linalg.inv(self._quadratic)
        for _ in range(_SWEEPS):
            undone = np.linalg.inv(transform[:, :dim])
            for row, (inverse, linear) in enumerate(zip(inverses, self._linear, strict=True)):
                cofactors = np.append(undone[:, row], 0)
                along = inverse @ cofactors
                a, b = along @ cofactors, along @ linear
                size = (np.copysign(np.sqrt(b * b + 4 * a * self.count), b) - b) / (2 * a)  # the better root
                new = size * along + inverse @ linear
                change = (new - transform[row])[:dim] @ undone
                undone -= np.outer(undone[:, row], change) / (1 + change[row])
                transform[row] = new
        return transform


def compose(second: Floats, first: Floats) -> Floats:
    """Of two affine transforms."""
    return np.asarray(second @ np.vstack([first, np.eye(first.shape[1])[-1]]))
