"""Speech and noise over a window of frames, of which a projected model sees only a part."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.deltas import add_deltas, delta_filters
from kaldinat.features.options import DeltaOptions
from kaldinat.features.projection import Projection
from kaldinat.models.gmm import GmmSet

_DELTA_REACH = 4  # frames on each side that Kaldi's delta-deltas need
_OVERLAP = 0.25  # the correlation that the overlap of two frames gives to any noise
_DRIFT = 0.8  # from one frame to the next, of a noise's slow part
_PITCH_SPREAD = 0.3  # of Kaldi's pitch features
_DECONVOLUTION_FLOOR = 1e-3  # of each variance: the windows at an utterance's ends do not quite agree


def default_covariance(basis: CepstralBasis, num_frames: int, num_pitch: int = 0) -> Floats:
    """Σ (frames × statics, frames × statics) of clean speech, with its statics taken as independent of each other.

    Fitted to the clean training speech of AN4 and Mini LibriSpeech, which agree.
    """
    order, lags = basis.order, np.abs(np.subtract.outer(*[np.arange(num_frames)] * 2))[..., None]
    spread = 14 * (order + 1.0) ** -1.1 * np.linalg.norm(basis.matrix, axis=1) * np.sqrt(basis.num_bins / 23)
    spread, order = np.append(spread, [_PITCH_SPREAD] * num_pitch), np.append(order, [1] * num_pitch)
    lasting, decay = 1 - np.minimum(0.008 * order, 0.3), 0.86 + 0.07 / (1 + order / 2)
    by_static = spread**2 * np.where(lags, lasting * decay**lags, 1)
    return np.einsum("tui,ij->tiuj", by_static, np.eye(len(order))).reshape(num_frames * len(order), -1)


def _regression(covariance: Floats, matrix: Floats) -> tuple[Floats, Floats]:
    """Of x on `matrix` @ x: the gain, and the covariance that is left."""
    seen = matrix @ covariance
    gain = np.linalg.solve(seen @ matrix.T, seen).T
    return gain, covariance - gain @ seen


class Windows:
    """The clean window x behind z = A x + b: its mean is g + K (z − A g − b), with K = Σ Aᵀ (A Σ Aᵀ)⁻¹.

    van Dalen and Gales (2011) keep such extended statistics for each Gaussian. Here they are inferred from Σ.
    Pitch helps to infer the cepstra, and noise leaves it alone, so only the cepstra of a window are kept.
    """

    def __init__(self, mismatch: Mismatch) -> None:
        assert mismatch.projection is not None
        self._mismatch, projection, c = mismatch, mismatch.projection, mismatch.num_ceps
        matrix, self._offset = projection.matrix, projection.offset
        (dim, frames, statics), splice = matrix.shape, projection.splice
        before, after = (max(_DELTA_REACH - context, 0) for context in (splice.left_context, splice.right_context))
        wide, seen = before + frames + after, slice(before, before + frames)  # a window wide enough for deltas
        columns = np.arange(wide * statics).reshape(wide, statics)
        covariance, pick = default_covariance(mismatch.basis, wide, statics - c), np.eye(columns.size)
        if projection.covariance is not None:  # the default adds the frames beyond the model's
            beyond, left = _regression(covariance, pick[columns[seen].ravel()])
            covariance = beyond @ projection.covariance @ beyond.T + left
        gain, hidden = _regression(covariance, matrix.reshape(dim, -1) @ pick[columns[seen].ravel()])

        own = columns[seen, :c].ravel()
        self._gain, self._hidden = gain[own], hidden[np.ix_(own, own)]  # K, and Σ − K A Σ
        self._steady, self._statics_of_steady = matrix.sum(axis=1), np.linalg.pinv(matrix.sum(axis=1))
        self._inverse = mismatch.basis.inverse.astype(np.float32)
        self.by_bin = (matrix[..., :c] @ mismatch.basis.matrix).astype(np.float32).reshape(dim, -1)  # A C

        filters, centre = np.zeros((3, wide)), before + splice.left_context
        filters[:, centre - _DELTA_REACH : centre + _DELTA_REACH + 1] = delta_filters(DeltaOptions())
        deltas = np.kron(filters, np.eye(c, statics))
        self.view_gain = deltas @ gain  # (3 c, dim): how the model's features move the cepstra and their deltas
        self._hidden_in_view = np.einsum("dn,nm,dm->d", deltas, hidden, deltas, optimize=True)

        lags = np.abs(np.subtract.outer(*[np.arange(wide)] * 2))
        shapes = np.array([(lags == 0) + _OVERLAP * (lags == 1), _DRIFT**lags, np.ones_like(lags)])
        self._variances_of_shapes = np.einsum("st,ktu,su->sk", filters, shapes, filters)
        self._noise_shapes = shapes[:, seen, seen]

    def means(self, means: Floats) -> Floats:
        """(n, frames, c) in float32, behind a model's means (n, dim)."""
        steady, offsets = self._about_steady(means)
        return (offsets.astype(np.float32) @ self._gain.T.astype(np.float32)).reshape(
            len(means), -1, len(steady)
        ) + steady.astype(np.float32)

    def with_deltas(self, gmms: GmmSet) -> GmmSet:
        """The same mixtures as they would be on cepstra with deltas: the view."""
        steady, offsets = self._about_steady(gmms.means)
        means = offsets @ self.view_gain.T
        means[:, : len(steady)] += steady
        return replace(gmms, means=means, variances=gmms.variances @ np.square(self.view_gain).T + self._hidden_in_view)

    def _about_steady(self, means: Floats) -> tuple[Floats, Floats]:
        """g is the steady sound that is nearest to the model's mean: its cepstra, and z − A g − b."""
        statics = self._statics_of_steady @ (means.mean(axis=0) - self._offset)
        return statics[: self._mismatch.num_ceps], means - (self._steady @ statics + self._offset)

    def of_steady(self, cepstra: Floats) -> Floats:
        """z of a sound that keeps these cepstra."""
        return np.asarray(self._steady[:, : len(cepstra)] @ cepstra + self._offset)

    def shift(self, distortion: Distortion) -> Floats:
        """What the channel adds to z."""
        return (self.of_steady(distortion.channel[: self._mismatch.num_ceps]) - self._offset).astype(np.float32)

    def half_energies(self, cepstra: Floats) -> Floats:
        """exp(C⁺ x / 2), (..., bins): e^(u/2) is that of the noise less the channel, over that of the speech."""
        logs = cepstra.reshape(-1, cepstra.shape[-1]).astype(np.float32) @ (0.5 * self._inverse.T)
        return np.exp(logs.clip(-40, 40, out=logs), out=logs).reshape(*cepstra.shape[:-1], -1)

    def added(self, windows: Floats, distortion: Distortion) -> Floats:
        """(n, dim): what the distortion adds to z, by Li et al. (2008), equation 11, in each frame of the windows."""
        half = self._half_ratios(windows, distortion).reshape(len(windows), -1)
        return np.asarray(np.log1p(half * (half + 2 * self._mismatch.alpha)) @ self.by_bin.T + self.shift(distortion))

    def _half_ratios(self, windows: Floats, distortion: Distortion) -> Floats:
        noise = (distortion.noise_mean - distortion.channel)[: self._mismatch.num_ceps]
        return self.half_energies(noise - windows).clip(max=1e15)

    def linearise(self, windows: Floats, distortion: Distortion) -> tuple[Floats, Floats, Floats]:
        """At clean windows (n, frames, c): H = dz_y/dz_x (n, dim, dim), and N and N M, whose product is Φ = N M Nᵀ.

        N = A (I − J), with the block-diagonal Jacobian J of Li et al. (2008), equation 16, takes the noise to z.
        Then H = I − N K, and M is the noise's covariance plus Σ − K A Σ, the speech that the model does not see.
        """
        (count, frames, c), dim, alpha = windows.shape, len(self.by_bin), np.float32(self._mismatch.alpha)
        half = self._half_ratios(windows, distortion)
        shares = half * (half + alpha) / (1 + half * (half + 2 * alpha))  # of the noise, (n, frames, bins)
        weighted = shares.swapaxes(0, 1)[:, :, None] * self._inverse.T  # (frames, n, c, bins)
        noise = weighted.reshape(frames, count * c, -1) @ self.by_bin.T.reshape(frames, -1, dim)
        noise = noise.reshape(frames, count, c, dim).transpose(1, 3, 0, 2).reshape(count * dim, -1)
        spread = self._hidden.reshape(frames, c, frames, c).copy()
        np.einsum("tiui->itu", spread)[:] += self._noise_covariances(distortion.noise_variance)
        products = noise @ np.hstack([self._gain, spread.reshape(frames * c, -1)], dtype=np.float32)
        products = products.reshape(count, dim, -1)
        return np.eye(dim, dtype=np.float32) - products[..., :dim], noise.reshape(count, dim, -1), products[..., dim:]

    def streams(self, projected: Floats) -> Floats:
        """The cepstra and their deltas behind an utterance's z (frames, dim), for callers that have nothing else.

        Windows overlap, so the z about a frame say more than enough to fix its statics.
        """
        steady, offsets = self._about_steady(projected)
        cepstra = self._deconvolution(offsets.astype(np.float32)) + steady.astype(np.float32)
        return add_deltas(cepstra, DeltaOptions())

    @cached_property
    def _deconvolution(self) -> Projection:
        projection, c = self._mismatch.projection, self._mismatch.num_ceps
        assert projection is not None
        (dim, frames, statics), splice = projection.matrix.shape, projection.splice
        shifted = np.zeros((frames, dim, 2 * frames - 1, statics))
        for first in range(frames):
            shifted[first, :, first : first + frames] = projection.matrix
        shifted = shifted.reshape(frames * dim, -1)
        seen = shifted @ default_covariance(self._mismatch.basis, 2 * frames - 1, statics - c)
        total = seen @ shifted.T
        total += np.diag(_DECONVOLUTION_FLOOR * total.diagonal())
        centre = 2 * splice.left_context * statics
        return Projection.of_matrix(splice, np.linalg.solve(total, seen[:, centre : centre + c]).T)

    def _noise_covariances(self, variances: Floats) -> Floats:
        """(c, frames, frames): a quick, a slow and a constant part, which give the streams these variances (3 c,)."""
        by_stream = variances.reshape(3, -1)
        shares = np.maximum(np.linalg.solve(self._variances_of_shapes, by_stream), 0)
        shares *= np.sqrt((by_stream / (self._variances_of_shapes @ shares))[1:].prod(axis=0))  # after clipping
        return np.einsum("ki,ktu->itu", shares, self._noise_shapes)


windows_of = lru_cache(maxsize=4)(Windows)
