"""Transforms of the features for diagonal Gaussians, as Kaldi estimates them: a speaker's fMLLR, and MLLT for all."""

import math

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.compensator import Targets
from kaldinat.models.gmm_stats import packed_index

MIN_FRAMES = 500  # as in Kaldi: a speaker with fewer gets no transform
UPDATE_TYPES = ("full", "diag", "offset", "none")
_SWEEPS = 20
_MLLT_SWEEPS = 100
_BLOCK = 512  # frames at once


class FmllrStats:
    """Constrained MLLR (Gales, 1998). With ζ = [z, 1]: Σ γ, K = Σ γ μ ζᵀ / σ² and for each row G = Σ γ ζ ζᵀ / σ²."""

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.count = 0.0
        self._origin: Floats | None = None  # of z, near to its mean, which keeps single precision accurate
        self._linear = np.zeros((dim, dim + 1))
        self._packed = np.zeros((dim, (dim + 1) * (dim + 2) // 2))

    def add(self, feats: Floats, targets: Targets, weights: Floats) -> None:
        """Frames (frames, dim), with a weight for each."""
        if self._origin is None:
            self._origin = feats.mean(axis=0)
        feats = feats - self._origin
        inputs = np.column_stack([feats, np.ones(len(feats), feats.dtype)])
        column = weights[:, None].astype(np.float32)
        self._linear += (column * targets.scaled_means).T @ inputs
        self._packed += weighted_scatters(inputs, column * targets.precisions)
        self.count += float(weights.sum())

    def estimate(self, update_type: str = "full") -> Floats:
        """W (dim, dim + 1), which maximises Σ γ log N(W ζ; μ, σ²) + log |det|."""
        dim = self.dim
        quadratic = self._packed[:, packed_index(dim + 1)]
        transform: Floats = np.eye(dim, dim + 1)
        if update_type == "none" or self._origin is None or self.count < MIN_FRAMES or not _is_regular(quadratic):
            return transform
        if update_type == "full":
            transform = _by_rows(np.linalg.inv(quadratic), self._linear, self.count, _SWEEPS)
        elif update_type == "diag":
            for row in range(dim):
                used = [row, dim]  # the scale and the offset
                inverse = np.linalg.inv(quadratic[row][np.ix_(used, used)])
                transform[row, used] = _by_rows(inverse[None], self._linear[None, row, used], self.count, 1)[0]
        else:
            transform[:, dim] = (self._linear[:, dim] - quadratic[:, :, dim].diagonal()) / quadratic[:, dim, dim]
        transform[:, dim] -= transform[:, :dim] @ self._origin
        return transform


def mllt_stats(feats: Floats, targets: Targets, weights: Floats) -> Floats:
    """Gales (1999): G = Σ γ (z − μ) (z − μ)ᵀ / σ² for each row, packed, and then Σ γ. They add as arrays.

    The Gaussians that share a frame count as one, as in fMLLR.
    """
    packed = weighted_scatters(
        feats - targets.scaled_means / targets.precisions, weights[:, None].astype(np.float32) * targets.precisions
    )
    return np.column_stack([packed, np.full(len(packed), weights.sum())])


def estimate_mllt(stats: Floats) -> Floats:
    """T (dim, dim), under which the covariances are nearest to diagonal; none from too few frames."""
    dim = len(stats)
    count = float(stats[0, -1])
    quadratic = stats[:, packed_index(dim)]
    if count < 10 * dim or not _is_regular(quadratic):
        return np.eye(dim)
    return _by_rows(np.linalg.inv(quadratic), np.zeros((dim, dim)), count, _MLLT_SWEEPS)


def weighted_scatters(inputs: Floats, weights: Floats) -> Floats:
    """Σ w x xᵀ over the inputs (frames, size) for each column of the weights, with each lower triangle as a row."""
    size = inputs.shape[1]
    total = np.zeros((weights.shape[1], size * (size + 1) // 2))
    for start in range(0, len(inputs), _BLOCK):
        block = np.ascontiguousarray(inputs[start : start + _BLOCK].T, np.float32)
        products = np.empty((total.shape[1], block.shape[1]), np.float32)
        for row in range(size):
            np.multiply(block[: row + 1], block[row], out=products[row * (row + 1) // 2 :][: row + 1])
        total += (products @ weights[start : start + _BLOCK]).T
    return total


def _is_regular(quadratic: Floats) -> bool:
    """Whether the frames vary in every direction, by more than single precision loses."""
    total = quadratic.sum(axis=0)
    scales = np.sqrt(total.diagonal().clip(1e-30))
    return bool(np.isfinite(total).all() and np.linalg.cond(total / np.outer(scales, scales)) < 1e6)


def _by_rows(inverses: Floats, linears: Floats, count: float, sweeps: int) -> Floats:
    """Maximises count log |det| + Σ (w kᵀ − w G wᵀ / 2) one row w at a time, given each G⁻¹ and k."""
    dim, size = linears.shape
    transform = np.eye(dim, size)
    least_squares = (inverses @ linears[..., None])[..., 0]
    for _ in range(sweeps):
        inverse_transform = np.linalg.inv(transform[:, :dim])
        for row, (inverse, linear) in enumerate(zip(inverses, linears, strict=True)):
            cofactors = inverse_transform[:, row]
            along = inverse[:, :dim] @ cofactors
            a, b = float(along[:dim] @ cofactors), float(along @ linear)
            root = math.copysign(math.sqrt(b * b + 4 * a * count), b or 1)  # the better of the two
            new = (root - b) / (2 * a) * along + least_squares[row]
            change = (new - transform[row])[:dim] @ inverse_transform
            inverse_transform -= cofactors[:, None] * (change / (1 + change[row]))
            transform[row] = new
    return transform


def compose(second: Floats, first: Floats) -> Floats:
    """Of two affine transforms."""
    return np.asarray(second @ np.vstack([first, np.eye(first.shape[1])[-1]]))
