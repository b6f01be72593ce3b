"""JUD with full covariances, in its generative form: y = ȳ_i + H_i (x − centre_i) + e, with e ~ N(0, Φ_i)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldinat._kernels import sgmm as kernels
from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.windows import windows_of
from kaldinat.errors import UtteranceError


def single(values: Floats) -> Floats:
    """As the kernels take them."""
    return np.ascontiguousarray(values, np.float32)


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def times_each_stream(blocks: Floats, matrices: Floats) -> Floats:
    """The block-diagonal matrices that repeat (n, ceps, ceps), times (n, dim, columns)."""
    count, ceps, _ = blocks.shape
    return (blocks[:, None] @ matrices.reshape(count, -1, ceps, matrices.shape[2])).reshape(matrices.shape)


@dataclass(frozen=True, eq=False)
class Whitening:
    """Covariances C, held as the lower triangular W with Wᵀ W = C⁻¹."""

    matrices: Floats  # (n, dim, dim) float32

    @classmethod
    def of(cls, covariances: Floats) -> "Whitening":
        whitening = cls(kernels.whiteners(single(covariances)))
        if not np.isfinite(whitening.log_normalisers).all():
            raise UtteranceError("its distortion makes a covariance singular; check its features, or estimate it anew")
        return whitening

    @cached_property
    def log_normalisers(self) -> Floats:
        scales = np.diagonal(self.matrices, axis1=1, axis2=2)
        with np.errstate(all="ignore"):
            return np.log(scales, dtype=np.float64).sum(1) - 0.5 * scales.shape[1] * np.log(2 * np.pi)

    @cached_property
    def precisions(self) -> Floats:
        # Without the copy, NumPy takes a route for AᵀA that is slow on small matrices.
        return single(self.matrices.mT) @ self.matrices


@dataclass(frozen=True, eq=False)
class JudTransforms:
    """One linearisation for each class. H_i repeats the Jacobian G_i for each stream, and F_i = I − G_i."""

    means: Floats  # (classes, dim) ȳ
    jacobians: Floats  # (classes, ceps, ceps) G, float32
    noise_variances: Floats  # (streams, ceps), float32

    @classmethod
    def identity(cls, centres: Floats, distortion: Distortion) -> "JudTransforms":
        """y = x, whatever the distortion."""
        count, dim = centres.shape
        return cls(centres, single(np.tile(np.eye(dim), (count, 1, 1))), np.zeros((1, dim), np.float32))

    @classmethod
    def linearise(cls, mismatch: Mismatch, centres: Floats, distortion: Distortion) -> "JudTransforms":
        """Lu et al. (2013), equation 5, from their equation 4 at `centres` (classes, dim)."""
        count, dim = centres.shape
        ceps = mismatch.num_ceps
        clean, noise = centres.reshape(count, -1, ceps), distortion.noise_mean.reshape(-1, ceps)
        statics, jacobians = mismatch.linearise(clean[:, 0], noise[0], distortion.channel[:ceps])
        means = noise + (clean - noise) @ jacobians.mT
        means[:, 0] = statics
        return cls(means.reshape(count, dim), single(jacobians), single(distortion.noise_variance.reshape(-1, ceps)))

    @cached_property
    def noise_jacobians(self) -> Floats:
        return np.eye(self.jacobians.shape[1], dtype=np.float32) - self.jacobians

    def gains(self) -> Floats:
        """(classes, dim, dim) H"""
        count, dim = self.means.shape
        gains = np.zeros((count, dim, dim), np.float32)
        self.diagonal_blocks(gains)[...] = self.jacobians[:, None]
        return gains

    def times(self, matrices: Floats) -> Floats:
        """H_i times each of (classes, dim, n)."""
        return times_each_stream(self.jacobians, matrices)

    def covariances(self, clean: Floats) -> Floats:
        """H_i Σ_i H_iᵀ + Φ_i, where Φ_i has the block F_i diag(σ²) F_iᵀ for each stream.

        The covariance (classes, dim, dim) of Lu et al. (2013), equation 6, with x integrated out as in equation 2.
        """
        noisy = self.times(single(self.times(clean).mT))
        blocks = (self.noise_jacobians[:, None] * self.noise_variances[:, None]) @ self.noise_jacobians.mT[:, None]
        self.diagonal_blocks(noisy)[...] += blocks
        return noisy

    def diagonal_blocks(self, matrices: Floats) -> Floats:
        """A view (classes, streams, ceps, ceps) into C-ordered (classes, dim, dim)."""
        streams, ceps = self.noise_variances.shape
        return np.einsum("nsisj->nsij", matrices.reshape(-1, streams, ceps, streams, ceps))


@dataclass(frozen=True, eq=False)
class ProjectedJud:
    """The same on spliced and projected features, where H_i and Φ_i are full: extended VTS at each class's window."""

    means: Floats  # (classes, dim) ȳ
    matrices: Floats  # (classes, dim, dim) H, float32
    uncertainties: Floats  # (classes, dim, dim) Φ, float32

    @classmethod
    def linearise(cls, mismatch: Mismatch, centres: Floats, distortion: Distortion) -> "ProjectedJud":
        windows = windows_of(mismatch)
        clean = windows.means(centres)
        gains, noise, spread = windows.linearise(clean, distortion)
        return cls(centres + windows.added(clean, distortion), gains, spread @ single(noise.mT))

    def gains(self) -> Floats:
        return self.matrices

    def times(self, matrices: Floats) -> Floats:
        return np.asarray(self.matrices @ matrices)

    def covariances(self, clean: Floats) -> Floats:
        return np.asarray(self.matrices @ clean @ single(self.matrices.mT) + self.uncertainties)


Linearise = Callable[[Floats, Distortion], JudTransforms | ProjectedJud]  # at each class's centre (classes, dim)
