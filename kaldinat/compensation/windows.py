"""Speech and noise over a window of frames, of which a projected model sees only a part."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from kaldinat.arrays import Floats, Ints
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
    spread = 14 * (basis.order + 1.0) ** -1.1 * np.linalg.norm(basis.matrix, axis=1) * np.sqrt(basis.num_bins / 23)
    spread = np.append(spread, [_PITCH_SPREAD] * num_pitch)
    order = np.append(basis.order, [1] * num_pitch)
    lasting = 1 - np.minimum(0.008 * order, 0.3)  # the fraction of the variance that outlasts a frame
    decay = 0.86 + 0.07 / (1 + order / 2)
    lags = _lags(num_frames)[..., None]
    by_static = spread**2 * np.where(lags, lasting * decay**lags, 1)
    return np.einsum("tui,ij->tiuj", by_static, np.eye(len(order))).reshape(num_frames * len(order), -1)


def _lags(num_frames: int) -> Ints:
    """(frames, frames): how far apart each two frames are."""
    return np.abs(np.arange(num_frames)[:, None] - np.arange(num_frames))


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
        self._mismatch = mismatch
        self._projection = projection = mismatch.projection
        c = mismatch.num_ceps
        dim, frames, statics = projection.matrix.shape
        # The model's window is widened until it holds all the frames that the deltas need.
        before = max(_DELTA_REACH - projection.splice.left_context, 0)
        wide = before + frames + max(_DELTA_REACH - projection.splice.right_context, 0)
        seen = slice(before, before + frames)
        columns = np.arange(wide * statics).reshape(wide, statics)
        select_seen = np.eye(columns.size)[columns[seen].ravel()]
        covariance = default_covariance(mismatch.basis, wide, statics - c)
        if projection.covariance is not None:  # the default adds the frames beyond the model's
            beyond, left = _regression(covariance, select_seen)
            covariance = beyond @ projection.covariance @ beyond.T + left
        gain, hidden = _regression(covariance, projection.matrix.reshape(dim, -1) @ select_seen)

        cepstra = columns[seen, :c].ravel()
        self._gain = gain[cepstra]  # K
        self._hidden = hidden[np.ix_(cepstra, cepstra)]  # Σ − K A Σ
        self._stationary = projection.matrix.sum(axis=1)  # (dim, statics): A for a window of equal frames
        self._stationary_inverse = np.linalg.pinv(self._stationary)
        self._inverse = mismatch.basis.inverse.astype(np.float32)
        self.by_bin = (projection.matrix[..., :c] @ mismatch.basis.matrix).astype(np.float32).reshape(dim, -1)  # A C

        centre = before + projection.splice.left_context
        filters = np.zeros((3, wide))
        filters[:, centre - _DELTA_REACH : centre + _DELTA_REACH + 1] = delta_filters(DeltaOptions())
        deltas = np.kron(filters, np.eye(c, statics))
        self._stream_gain = deltas @ gain  # (3 c, dim): how the model's features move the cepstra and their deltas
        self._hidden_in_streams = np.einsum("dn,nm,dm->d", deltas, hidden, deltas, optimize=True)

        lags = _lags(wide)
        shapes = np.array([(lags == 0) + _OVERLAP * (lags == 1), _DRIFT**lags, np.ones_like(lags)])
        self._variances_of_shapes = np.einsum("st,ktu,su->sk", filters, shapes, filters)
        self._noise_shapes = shapes[:, seen, seen]

    def means(self, means: Floats) -> Floats:
        """(n, frames, c) in float32, behind a model's means (n, dim)."""
        origin, offsets = self._about_stationary(means)
        deviations = offsets.astype(np.float32) @ self._gain.T.astype(np.float32)
        return deviations.reshape(len(means), -1, len(origin)) + origin.astype(np.float32)

    def with_deltas(self, gmms: GmmSet) -> GmmSet:
        """The same mixtures as they would be on cepstra with deltas."""
        origin, offsets = self._about_stationary(gmms.means)
        means = offsets @ self._stream_gain.T
        means[:, : len(origin)] += origin
        return replace(
            gmms, means=means, variances=gmms.variances @ np.square(self._stream_gain).T + self._hidden_in_streams
        )

    def _about_stationary(self, means: Floats) -> tuple[Floats, Floats]:
        """g is the stationary sound that is nearest to the model's mean: its cepstra, and z − A g − b."""
        statics = self._stationary_inverse @ (means.mean(axis=0) - self._projection.offset)
        return statics[: self._mismatch.num_ceps], means - (self._stationary @ statics + self._projection.offset)

    def of_constant(self, cepstra: Floats) -> Floats:
        """z of a sound that keeps these cepstra."""
        return np.asarray(self._stationary[:, : len(cepstra)] @ cepstra + self._projection.offset)

    def shift(self, distortion: Distortion) -> Floats:
        """What the channel adds to z."""
        return (self.of_constant(distortion.channel[: self._mismatch.num_ceps]) - self._projection.offset).astype(
            np.float32
        )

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
        count, frames, c = windows.shape
        dim = len(self.by_bin)
        alpha = np.float32(self._mismatch.alpha)
        half = self._half_ratios(windows, distortion)
        noise_fractions = half * (half + alpha) / (1 + half * (half + 2 * alpha))  # (n, frames, bins)
        weighted = noise_fractions.swapaxes(0, 1)[:, :, None] * self._inverse.T  # (frames, n, c, bins)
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
        origin, offsets = self._about_stationary(projected)
        cepstra = self._deconvolution(offsets.astype(np.float32)) + origin.astype(np.float32)
        return add_deltas(cepstra, DeltaOptions())

    @cached_property
    def _deconvolution(self) -> Projection:
        """From a window of z to the cepstra of its middle frame."""
        splice = self._projection.splice
        c = self._mismatch.num_ceps
        dim, frames, statics = self._projection.matrix.shape
        shifted = np.zeros((frames, dim, 2 * frames - 1, statics))
        for first in range(frames):
            shifted[first, :, first : first + frames] = self._projection.matrix
        shifted = shifted.reshape(frames * dim, -1)
        seen = shifted @ default_covariance(self._mismatch.basis, 2 * frames - 1, statics - c)
        total = seen @ shifted.T
        total += np.diag(_DECONVOLUTION_FLOOR * total.diagonal())
        centre = 2 * splice.left_context * statics
        return Projection.of_matrix(splice, np.linalg.solve(total, seen[:, centre : centre + c]).T)

    def _noise_covariances(self, variances: Floats) -> Floats:
        """(c, frames, frames): a quick, a slow and a constant part, which give the streams these variances (3 c,)."""
        by_stream = variances.reshape(3, -1)
        weights = np.maximum(np.linalg.solve(self._variances_of_shapes, by_stream), 0)
        weights *= np.sqrt((by_stream / (self._variances_of_shapes @ weights))[1:].prod(axis=0))  # after clipping
        return np.einsum("ki,ktu->itu", weights, self._noise_shapes)


windows_of = lru_cache(maxsize=4)(Windows)
