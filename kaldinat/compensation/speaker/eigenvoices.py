"""Speaker transforms from one utterance, within the few directions in which the training speakers differ."""

from collections.abc import Sequence

import numpy as np

from kaldinat.compensation.speaker.transform import SpeakerTransform
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import NatStats

_DIRECTIONS = 10
_PRIOR = 10.0  # times the precision that the training speakers show, as neighbouring frames are not independent


class Eigenvoices:
    """The principal components of speakers' transforms, measured by how far they move the model's means.

    A shift of all static means is left free beside them, since it is the channel's.
    """

    def __init__(self, gmms: GmmSet, num_ceps: int, speakers: Sequence[SpeakerTransform]) -> None:
        dim = gmms.dim
        self._inputs = np.column_stack([gmms.means, np.ones(gmms.num_gaussians)])
        changes = np.array([self._change(speaker) for speaker in speakers])  # (speakers, dim, dim + 1)
        changes[:, :num_ceps, dim] = -changes[:, :num_ceps, :dim] @ gmms.means.mean(axis=0)
        values, vectors = np.linalg.eigh(self._inputs.T @ self._inputs)
        displacements = changes @ (vectors * np.sqrt(values.clip(0))) / np.sqrt(gmms.variances.mean(axis=0))[:, None]
        loadings, singular_values, _ = np.linalg.svd(displacements.reshape(len(speakers), -1), full_matrices=False)
        count = min(_DIRECTIONS, int((singular_values > 1e-6 * max(singular_values[0], 1)).sum()))
        directions = np.tensordot(loadings[:, :count].T, changes, 1) / np.sqrt(len(speakers))
        shifts = np.zeros((num_ceps, dim, dim + 1))
        shifts[:, :num_ceps, dim] = np.eye(num_ceps)
        self._basis = np.concatenate([directions, shifts])
        self._coordinates = np.linalg.pinv(self._basis.reshape(len(self._basis), -1))
        self._prior = np.concatenate([np.full(count, _PRIOR), 1 / gmms.variances.mean(axis=0)[:num_ceps]])

    @staticmethod
    def _change(transform: SpeakerTransform) -> np.ndarray:
        return np.column_stack([transform.linear - np.eye(len(transform.bias)), transform.bias])

    def improve(self, transform: SpeakerTransform, stats: NatStats) -> SpeakerTransform:
        """One Gauss-Newton step, from statistics that were accumulated with `transform` applied."""
        dim = stats.dim
        size = len(self._basis)
        seen = np.flatnonzero(stats.occupancy > 0.05)
        own = stats.rows(seen)
        jacobian = (self._inputs[seen] @ self._basis.T.reshape(dim + 1, -1)).reshape(-1, size)  # (seen × dim, size)
        weighted = own.mean_curvature() @ jacobian.reshape(len(seen), dim // own.num_ceps, own.num_ceps, size)
        position = self._change(transform).ravel() @ self._coordinates
        gradient = own.mean_gradient.ravel() @ jacobian - self._prior * position
        position += np.linalg.solve(jacobian.T @ weighted.reshape(-1, size) + np.diag(self._prior), gradient)
        change = np.tensordot(position, self._basis, 1)
        return SpeakerTransform(np.eye(dim) + change[:, :dim], change[:, dim], transform.variance_scale)
