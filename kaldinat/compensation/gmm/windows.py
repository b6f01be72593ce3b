"""Speech and noise over a window of frames, of which a projected model sees only a part."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.deltas import delta_filters
from kaldinat.features.options import DeltaOptions
from kaldinat.models.gmm import GmmSet

_DELTA_REACH = 4  # frames on each side that Kaldi's delta-deltas need
_OVERLAP = 0.25  # the correlation that the overlap of two frames gives to any noise
_DRIFT = 0.8  # from one frame to the next, of a noise's slow part


def clean_covariance(basis: CepstralBasis, num_frames: int) -> Floats:
    """Σ (frames × ceps, frames × ceps) of clean speech, with its cepstra taken as independent of each other.

    Fitted to the clean training speech of AN4 and Mini LibriSpeech, which agree.
    """
    order, lags = basis.order, np.abs(np.subtract.outer(*[np.arange(num_frames)] * 2))[..., None]
    spread = 14 * (order + 1.0) ** -1.1 * np.linalg.norm(basis.matrix, axis=1) * np.sqrt(basis.num_bins / 23)
    lasting, decay = 1 - np.minimum(0.008 * order, 0.3), 0.86 + 0.07 / (1 + order / 2)
    by_cepstrum = spread**2 * np.where(lags, lasting * decay**lags, 1)
    return np.einsum("tui,ij->tiuj", by_cepstrum, np.eye(len(order))).reshape(num_frames * len(order), -1)


class Windows:
    """The clean window x behind z = A x + b: its mean is g + K (z − A g − b), with K = Σ Aᵀ (A Σ Aᵀ)⁻¹.

    van Dalen and Gales (2011) keep such extended statistics for each Gaussian. Here they are inferred from Σ.
    """

    def __init__(self, mismatch: Mismatch) -> None:
        assert mismatch.projection is not None
        c, splice = mismatch.num_ceps, mismatch.projection.splice
        matrix, self.offset = mismatch.projection.parts(c)
        before, after = (max(_DELTA_REACH - context, 0) for context in (splice.left_context, splice.right_context))
        self.matrix = matrix  # A (dim, frames, c)
        self.seen = slice(before, before + matrix.shape[1])  # the model's frames, in a window wide enough for deltas
        wide = np.pad(matrix, ((0, 0), (before, after), (0, 0)))
        frames, flat = wide.shape[1], wide.reshape(len(wide), -1)
        covariance = clean_covariance(mismatch.basis, frames)
        self._flat, self._steady = flat, np.linalg.pinv(matrix.sum(axis=1))
        self._gain = np.linalg.solve(flat @ covariance @ flat.T, flat @ covariance).T
        hidden = covariance - self._gain @ flat @ covariance
        own = slice(self.seen.start * c, self.seen.stop * c)
        self.gain = self._gain[own]  # K (frames × c, dim)
        values, vectors = np.linalg.eigh(hidden[own, own])
        self.hidden_factor = (vectors * np.sqrt(values.clip(0)))[:, len(matrix) :]  # of Σ − K A Σ

        filters, centre = np.zeros((3, frames)), before + splice.left_context
        filters[:, centre - _DELTA_REACH : centre + _DELTA_REACH + 1] = delta_filters(DeltaOptions())
        self._deltas = np.kron(filters, np.eye(c))
        self._hidden_in_deltas = np.einsum("dn,nm,dm->d", self._deltas, hidden, self._deltas)

        lags = np.abs(np.subtract.outer(*[np.arange(frames)] * 2))
        shapes = np.array([(lags == 0) + _OVERLAP * (lags == 1), _DRIFT**lags, np.ones_like(lags)])
        self._variances_of_shapes = np.einsum("st,ktu,su->sk", filters, shapes, filters)
        self._noise_shapes = shapes[:, self.seen, self.seen]

    def means(self, gmms: GmmSet) -> Floats:
        """(gaussians, frames of the wide window, c). g is the steady sound that is nearest to the model's mean."""
        centred = gmms.means - self.offset
        steady = self._steady @ centred.mean(axis=0)
        overall = np.tile(steady, len(self._gain) // len(steady))
        return np.asarray(overall + (centred - self._flat @ overall) @ self._gain.T).reshape(
            len(centred), -1, len(steady)
        )

    def with_deltas(self, gmms: GmmSet, means: Floats) -> GmmSet:
        """The same mixtures as they would be on cepstra with deltas, given their `means` over the window."""
        variances = gmms.variances @ np.square(self._deltas @ self._gain).T + self._hidden_in_deltas
        return replace(gmms, means=means.reshape(len(means), -1) @ self._deltas.T, variances=variances)

    def noise_covariances(self, variances: Floats) -> Floats:
        """(c, frames, frames): a quick, a slow and a constant part, which give the streams these variances (3 c,)."""
        by_stream = variances.reshape(3, -1)
        shares = np.maximum(np.linalg.solve(self._variances_of_shapes, by_stream), 0)
        shares *= np.sqrt((by_stream / (self._variances_of_shapes @ shares))[1:].prod(axis=0))  # after clipping
        return np.einsum("ki,ktu->itu", shares, self._noise_shapes)


windows_of = lru_cache(maxsize=4)(Windows)
