"""Statistics for training a GmmSet. Each kind is one array with a row per Gaussian, so they add as arrays."""

from dataclasses import dataclass

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.models.gmm import GmmSet


@dataclass(frozen=True, eq=False)
class MomentStats:
    """Kaldi's statistics: sum of γy (dim) | sum of γy² (dim) | sum of γ."""

    values: Floats
    offsets: Ints  # of the pdfs
    flags: int = 15  # Kaldi's mask of what was accumulated: means 1, variances 2, weights 4, transitions 8

    @classmethod
    def zeros(cls, offsets: Ints, dim: int) -> "MomentStats":
        return cls(np.zeros((offsets[-1], 2 * dim + 1)), offsets)

    @property
    def dim(self) -> int:
        return int(self.values.shape[1]) // 2

    @property
    def occupancy(self) -> Floats:
        return self.values[:, -1]

    @property
    def first(self) -> Floats:
        """Σ γ y (gaussians, dim)"""
        return self.values[:, : self.dim]

    @property
    def second(self) -> Floats:
        """Σ γ y² (gaussians, dim)"""
        return self.values[:, self.dim : -1]


@dataclass(frozen=True, eq=False)
class NatStats:
    """Derivatives of the auxiliary function by the pseudo-clean parameters, summed over utterances.

    γ | by mean (dim) | by log variance (dim) | its Fisher row sums (dim) | mean curvature per stream, packed
    """

    values: Floats
    num_ceps: int
    dim: int

    @staticmethod
    def width(num_ceps: int, dim: int) -> int:
        """The number of columns of `values`."""
        return 1 + 3 * dim + dim * (num_ceps + 1) // 2

    @classmethod
    def zeros(cls, gaussians: int, num_ceps: int, dim: int) -> "NatStats":
        return cls(np.zeros((gaussians, cls.width(num_ceps, dim))), num_ceps, dim)

    @classmethod
    def of_moments(cls, moments: MomentStats, gmms: GmmSet) -> "NatStats":
        """Of a model that is not compensated. Its curvatures are diagonal, so each dimension is a stream."""
        counts = moments.occupancy[:, None]
        residuals = moments.first - counts * gmms.means
        squares = moments.second - gmms.means * (moments.first + residuals)
        by_variance = 0.5 * (squares / gmms.variances - counts)
        fisher = np.broadcast_to(0.5 * counts, squares.shape)
        values = np.hstack([counts, residuals / gmms.variances, by_variance, fisher, counts / gmms.variances])
        return cls(values, 1, gmms.dim)

    def rows(self, chosen: slice | np.ndarray) -> "NatStats":
        """The statistics of the chosen Gaussians."""
        return NatStats(self.values[chosen], self.num_ceps, self.dim)

    @property
    def occupancy(self) -> Floats:
        return self.values[:, 0]

    @property
    def mean_gradient(self) -> Floats:
        return self.values[:, 1 : 1 + self.dim]

    @property
    def variance_gradient(self) -> Floats:
        """(gaussians, dim), by the log of each variance."""
        return self.values[:, 1 + self.dim : 1 + 2 * self.dim]

    @property
    def variance_curvature(self) -> Floats:
        return self.values[:, 1 + 2 * self.dim : 1 + 3 * self.dim]

    @property
    def packed_curvature(self) -> Floats:
        """(gaussians, streams × triangle): `mean_curvature` as lower triangles."""
        return self.values[:, 1 + 3 * self.dim :]

    def mean_curvature(self) -> Floats:
        """A new array (gaussians, streams, ceps, ceps)."""
        packed = self.packed_curvature.reshape(
            len(self.values), self.dim // self.num_ceps, self.num_ceps * (self.num_ceps + 1) // 2
        )
        return np.take(packed, packed_index(self.num_ceps), axis=2)


@dataclass(frozen=True, eq=False)
class NewtonStats:
    """The derivatives of --as-published, by each stream's means and then its log variances, summed over utterances.

    γ | for each stream: gradient (2 ceps), and minus the Hessian (2 ceps, 2 ceps) as a lower triangle
    """

    values: Floats
    num_ceps: int
    dim: int

    @staticmethod
    def width(num_ceps: int, dim: int) -> int:
        """The number of columns of `values`."""
        return 1 + dim * (2 * num_ceps + 3)

    @classmethod
    def zeros(cls, gaussians: int, num_ceps: int, dim: int) -> "NewtonStats":
        return cls(np.zeros((gaussians, cls.width(num_ceps, dim))), num_ceps, dim)

    @property
    def occupancy(self) -> Floats:
        return self.values[:, 0]

    def add(self, gaussians: Ints, counts: Floats, gradient: Floats, curvature: Floats) -> None:
        """To these n Gaussians: counts (n,), gradients (n, streams, 2 c), curvatures (n, streams, 2 c, 2 c)."""
        packed = np.concatenate([gradient, curvature[..., *np.tril_indices(2 * self.num_ceps)]], axis=2)
        self.values[gaussians] += np.column_stack([counts, packed.reshape(len(counts), -1)])

    def derivatives(self, gaussians: Ints) -> tuple[Floats, Floats]:
        """Their gradients and curvatures, shaped as for `add`."""
        size = 2 * self.num_ceps
        packed = self.values[gaussians, 1:].reshape(len(gaussians), self.dim // self.num_ceps, -1)
        return packed[..., :size], packed[..., size + packed_index(size)]


def packed_index(size: int) -> np.ndarray:
    """(size, size): where each element of a symmetric matrix is in its lower triangle, packed by rows."""
    columns, rows = np.sort(np.indices((size, size)), axis=0)  # mirrored into the lower triangle
    return np.asarray(rows * (rows + 1) // 2 + columns)


GmmStats = MomentStats | NatStats | NewtonStats
