"""A speaker's transform of the clean model, estimated through each utterance's distortion."""

from dataclasses import dataclass, replace

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import NatStats, packed_index

# Priors, in frames: each coefficient is held at the identity's as if by this many frames of clean speech.
_DIAGONAL_PRIOR = 50  # and the bias
_SAME_STREAM_PRIOR = 200
_OTHER_STREAM_PRIOR = 2000
_VARIANCE_PRIOR = 100


@dataclass(frozen=True, eq=False)
class SpeakerTransform:
    """Clean means become `linear` @ mean + `bias`, and clean variances are multiplied by `variance_scale`."""

    linear: Floats  # (dim, dim)
    bias: Floats
    variance_scale: Floats

    @classmethod
    def identity(cls, dim: int) -> "SpeakerTransform":
        return cls(np.eye(dim), np.zeros(dim), np.ones(dim))

    @classmethod
    def from_matrix(cls, matrix: Floats, dim: int) -> "SpeakerTransform":
        if matrix.shape != (dim, dim + 2) or not np.isfinite(matrix).all() or (matrix[:, -1] <= 0).any():
            raise KaldinatError(f"A speaker transform is not a valid {dim} by {dim + 2} matrix: estimate it again")
        matrix = matrix.astype(np.float64)
        return cls(matrix[:, :dim], matrix[:, dim], matrix[:, dim + 1])

    def to_matrix(self) -> Floats:
        """(dim, dim + 2), as speakers.N.ark holds it: `linear`, then `bias` and `variance_scale` as columns."""
        return np.column_stack([self.linear, self.bias, self.variance_scale]).astype(np.float32)

    def apply(self, gmms: GmmSet) -> GmmSet:
        return replace(
            gmms, means=gmms.means @ self.linear.T + self.bias, variances=gmms.variances * self.variance_scale
        )

    def pull_back(self, adapted: NatStats, canonical: NatStats) -> None:
        """Add statistics of the speaker's model to those of the model that it was made from.

        The curvature keeps only the part of the transform that stays within a stream.
        """
        seen = np.flatnonzero(adapted.occupancy)
        own = adapted.rows(seen)
        c = adapted.num_ceps
        blocks = np.stack([self.linear[at : at + c, at : at + c] for at in range(0, own.dim, c)]).astype(np.float32)
        curvature = blocks.mT @ own.mean_curvature().astype(np.float32) @ blocks
        own.packed_curvature[:] = curvature[:, :, *np.tril_indices(c)].reshape(own.packed_curvature.shape)
        own.mean_gradient[:] = own.mean_gradient @ self.linear
        canonical.values[seen] += own.values


class TransformEstimator:
    """Works on whitened means, so that one prior suits every coefficient."""

    def __init__(self, gmms: GmmSet, num_ceps: int) -> None:
        self._centre = gmms.means.mean(axis=0)
        self._spread = np.maximum(gmms.means.std(axis=0), 1e-6)
        self._inputs = np.column_stack([(gmms.means - self._centre) / self._spread, np.ones(gmms.num_gaussians)])
        stream = np.arange(gmms.dim) // num_ceps
        frames = np.where(stream[:, None] == stream, _SAME_STREAM_PRIOR, _OTHER_STREAM_PRIOR)
        np.fill_diagonal(frames, _DIAGONAL_PRIOR)
        frames = np.column_stack([frames, np.full(gmms.dim, _DIAGONAL_PRIOR)])
        self._prior = frames / gmms.variances.mean(axis=0)[:, None]

    def improve(self, transform: SpeakerTransform, stats: NatStats) -> SpeakerTransform:
        """One Gauss-Newton step, from statistics that were accumulated with `transform` applied."""
        dim = stats.dim
        c = stats.num_ceps
        seen = np.flatnonzero(stats.occupancy > 0.01)
        own = stats.rows(seen)
        inputs = self._inputs[seen]
        change = transform.linear - np.eye(dim)
        weights = np.column_stack([change * self._spread, transform.bias + change @ self._centre])
        gradient = own.mean_gradient.T @ inputs - self._prior * weights

        rows, columns = np.tril_indices(dim + 1)
        single = inputs.astype(np.float32)
        products = own.packed_curvature.astype(np.float32).T @ (single[:, rows] * single[:, columns])
        for stream, packed in enumerate(np.split(products, dim // c)):
            outputs = slice(stream * c, (stream + 1) * c)
            curvature = packed[packed_index(c)][:, :, packed_index(dim + 1)].transpose(0, 2, 1, 3)
            curvature = curvature.reshape(c * (dim + 1), -1) + np.diag(self._prior[outputs].ravel())
            weights[outputs] += np.linalg.solve(curvature, gradient[outputs].ravel()).reshape(c, -1)

        change = weights[:, :-1] / self._spread
        gradient = own.variance_gradient.sum(axis=0) - _VARIANCE_PRIOR / 2 * np.log(transform.variance_scale)
        factor = 1 + gradient / (own.variance_curvature.sum(axis=0) + _VARIANCE_PRIOR / 2)
        scale = transform.variance_scale * factor.clip(1 / np.e, np.e)
        return SpeakerTransform(np.eye(dim) + change, weights[:, -1] - change @ self._centre, scale)
