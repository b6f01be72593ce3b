"""The mismatch function y = x + h + C log(1 + e^u + 2 α e^(u/2)), with u = C⁺(n − x − h)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.deltas import add_deltas
from kaldinat.features.front_end import FrontEnd
from kaldinat.features.options import DeltaOptions
from kaldinat.features.parts import Features
from kaldinat.features.projection import Projection

DECIBEL = float(np.log(10) / 10)  # in the natural log of an energy, which is the unit of the log mel spectrum


@dataclass(frozen=True, eq=False)
class Mismatch:
    """How speech and noise combine in the features of one front end."""

    basis: CepstralBasis
    alpha: float  # the phase factor
    num_streams: int = 3  # the statics and each order of deltas
    projection: Projection | None = None  # from the cepstra to what the model scores, unless that is the streams
    delta_window: int = 2
    frame_shift: float = 0.01  # seconds

    @classmethod
    def of(cls, front_end: FrontEnd, alpha: float) -> "Mismatch":
        assert front_end.basis and front_end.mfcc
        projection = front_end.projection and front_end.projection.after(front_end.from_cepstra)
        frame_shift = front_end.mfcc.frame_shift / 1000
        return cls(
            front_end.basis, alpha, front_end.num_streams, projection, front_end.deltas.delta_window, frame_shift
        )

    def then(self, fmllr: Floats) -> "Mismatch":
        """With a speaker's transform (dim, dim + 1) after the projection."""
        assert self.projection
        return replace(self, projection=self.projection.then(fmllr))

    @property
    def num_ceps(self) -> int:
        return len(self.basis.matrix)

    @property
    def dim(self) -> int:
        """Of the streams, and so of a distortion."""
        return self.num_ceps * self.num_streams

    @cached_property
    def log_mel_metric(self) -> Floats:
        """(c,): the squared length, in log mel energies, of a unit step in each cepstrum."""
        return np.asarray(np.square(self.basis.inverse).sum(axis=0))

    @cached_property
    def one_decibel(self) -> Floats:
        """(c,): what a gain of 1 dB adds to the cepstra."""
        return np.asarray(DECIBEL * self.basis.matrix.sum(axis=1))

    def frames(self, seconds: float) -> int:
        """The number of frames in that time, and at least one."""
        return max(1, round(seconds / self.frame_shift))

    def level(self, cepstra: Floats) -> Floats:
        """The mean log mel energy of cepstra (..., c), in dB."""
        return np.asarray(cepstra @ self._level_weights)

    def bounded(self, steps: Floats, max_db: float) -> Floats:
        """Steps in the cepstra (..., c), scaled down together if they would move any mel bin by more than that."""
        return np.asarray(steps / max(1, np.abs(steps @ self.basis.inverse.T).max() / (max_db * DECIBEL)))

    def of_constant(self, scored: Floats) -> Floats:
        """What the model would score for the unchanging sound that is nearest to these features (..., model's dim)."""
        if self.projection is None:
            return np.asarray(scored * (np.arange(self.dim) < self.num_ceps))
        return self.projection.of_constant(scored)

    def shifted(self, features: Features, change: Floats) -> Features:
        """The features with `change` (frames, c) added to their cepstra. The other parts are linear in those."""
        streams = features.streams + add_deltas(change, DeltaOptions(self.num_streams - 1, self.delta_window))
        if self.projection is None:
            return replace(features, scored=streams, streams=streams)
        with_pitch = np.pad(change, [(0, 0), (0, self.projection.num_statics - self.num_ceps)])
        scored = features.scored + self.projection(with_pitch) - self.projection.offset
        return replace(features, scored=scored.astype(np.float32), streams=streams)

    def without_noise(self, noisy: Floats, noise: Floats, floor_db: float) -> Floats:
        """The x + h that gives these static cepstra, but in no bin more than `floor_db` below the noise.

        Li et al. (2008), equation 9, solved for the speech: |Y|² = |X|² + |N|² + 2 α |X| |N|. All are (c,).
        """
        excess = np.exp(np.clip((noisy - noise) @ self.basis.inverse.T, 0, 60))
        ratio = np.sqrt(excess - 1 + self.alpha**2) - self.alpha  # of the magnitudes of speech and noise
        return np.asarray(noise + 2 * np.log(np.maximum(ratio, 10 ** (-floor_db / 20))) @ self.basis.matrix.T)

    def linearise(self, clean: Floats, noise: Floats, channel: Floats) -> tuple[Floats, Floats]:
        """For static clean means (n, c): the noisy means (n, c) and the Jacobians G = dy/dx (n, c, c).

        Li et al. (2008), equations 11 and 16: y as above, and G = C diag(w) C⁺ with
        w = (1 + α e^(u/2)) / (1 + e^u + 2 α e^(u/2)). At α = 0 they are Kalinli et al. (2010), equations 1 and 3.
        """
        half = np.exp(np.clip(0.5 * (noise - channel - clean) @ self.basis.inverse.T, -30, 30))
        total = 1 + half * (half + 2 * self.alpha)
        jacobians = ((1 + self.alpha * half) / total) @ self._outer_products
        noisy = clean + channel + np.log(total) @ self.basis.matrix.T
        return noisy, jacobians.reshape(-1, self.num_ceps, self.num_ceps)

    @cached_property
    def _level_weights(self) -> Floats:
        return np.asarray(self.basis.inverse.mean(axis=0) / DECIBEL)

    @cached_property
    def _outer_products(self) -> Floats:
        return np.einsum("ik,kj->kij", self.basis.matrix, self.basis.inverse).reshape(-1, self.num_ceps**2)
