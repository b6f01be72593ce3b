"""Rotations between clean and normalised features, and MATE decoding with them (Buera et al., section IV)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaldinat.arrays import Flags, Floats, Ints
from kaldinat.compensation.compensator import AuxiliaryFunction, Compensator, Scorer
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.plain import GmmCompensator
from kaldinat.enhancement.mixtures import blocks, fit_mixtures, gaussian_loglikes, softmax
from kaldinat.errors import KaldinatError
from kaldinat.features.front_end import count_streams
from kaldinat.models.acoustic import require_kind
from kaldinat.models.gmm import GmmSet
from kaldinat.models.posteriors import Posteriors

_PRIOR_FRAMES = 1.0  # draws a rare pair's matrix towards the identity
_VANISHING_FRAMES = 1e-6  # the same as published, for a pair with too few frames to solve for
_MIN_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Rotation:
    """normalised = A clean + residual, where A has a block for each stream (static, delta, ...).

    As published, A is one full block, and the residual has no variance.
    """

    blocks: Floats  # (streams, ceps, ceps)
    residual_variance: Floats  # (streams * ceps,)

    def applied_to(self, gmms: GmmSet) -> GmmSet:
        """Buera et al., equation 19: means Aμ, and variances diag(AΣAᵀ) plus the residual's, (gaussians, dim)."""
        used = self.blocks[: count_streams(self.blocks.shape[1], gmms.dim)]
        matrix = np.einsum("sij,sr->sirj", used, np.eye(len(used))).reshape(gmms.dim, gmms.dim)
        variances = gmms.variances @ np.square(matrix.T) + self.residual_variance[: gmms.dim]
        return replace(gmms, means=gmms.means @ matrix.T, variances=variances)


def estimate_rotations(
    clean: Floats, normalised: Floats, num_ceps: int, count: int, published: bool = False
) -> tuple[Rotation, ...]:
    """At most `count` regressions, one per pair of Gaussians. Both inputs are (frames, streams * ceps).

    Buera et al., equation 16, for each stream: A = (Σ p z xᵀ) (Σ p x xᵀ)⁻¹ (ceps, ceps), with p from their 17 and 18.
    """
    c = clean.shape[1] if published else num_ceps
    prior_frames = _VANISHING_FRAMES if published else _PRIOR_FRAMES
    streams = count_streams(c, clean.shape[1])
    clean_size = max(size for size in range(1, math.isqrt(count) + 1) if not count % size)
    one_label = np.zeros(len(clean), np.int32)
    clean_gmm = fit_mixtures(clean, one_label, clean_size)
    normalised_gmm = fit_mixtures(normalised, one_label, count // clean_size)
    pairs = clean_gmm.num_gaussians * normalised_gmm.num_gaussians
    # Second moments of [x, z] by pair and stream. The prior's frames have z = x.
    spread = clean.var(axis=0).reshape(streams, c) + _MIN_VARIANCE
    moments = np.tile(prior_frames * spread[..., None] * np.eye(c), (pairs, 1, 2, 2))
    counts = np.full(pairs, prior_frames)
    for block in blocks(len(clean)):
        of_clean = softmax(gaussian_loglikes(clean_gmm, clean[block]))
        of_normalised = softmax(gaussian_loglikes(normalised_gmm, normalised[block]))
        both = [feats[block].reshape(-1, streams, c).swapaxes(0, 1) for feats in (clean, normalised)]
        joint = np.concatenate(both, axis=2, dtype=np.float64)  # (streams, frames, 2c)
        for pair, weights in enumerate(np.einsum("tx,tz->xzt", of_clean, of_normalised).reshape(pairs, -1)):
            moments[pair] += (joint * weights[:, None]).swapaxes(1, 2) @ joint
            counts[pair] += weights.sum()
    matrices = np.linalg.solve(moments[..., :c, :c], moments[..., :c, c:]).swapaxes(2, 3)
    scatter = np.einsum("nsii->nsi", moments[..., c:, c:] - matrices @ moments[..., :c, c:])
    variances = np.maximum(scatter.reshape(pairs, -1) / counts[:, None], _MIN_VARIANCE)
    return tuple(map(Rotation, matrices, 0 * variances if published else variances))


@dataclass(frozen=True, eq=False)
class _BestOf:
    scorers: Sequence[Scorer]

    def loglikes(self, feats: Floats, start: int = 0, wanted: Flags | None = None) -> Floats:
        best = self.scorers[0].loglikes(feats, start)
        for scorer in self.scorers[1:]:
            np.maximum(best, scorer.loglikes(feats, start), out=best)
        return best


class MateCompensator(Compensator[GmmSet, None]):
    """Scores each pdf at each frame under the rotation that suits it best.

    All transitions between a state's expansions are equally likely, as in Buera et al., equation 20, so the
    three-dimensional Viterbi search of their 21 equals an ordinary one on these scores.
    """

    def __init__(self, plain: Compensator, rotations: Sequence[Rotation]) -> None:
        gmms = require_kind(plain.model, GmmSet, "Rotations need a GMM model: decode an SGMM without --rotations")
        if not rotations:
            raise KaldinatError("The stereo model has no rotations: train it again with train-stereo --rotations=N")
        streams, c, _ = rotations[0].blocks.shape
        if plain.dim % c or plain.dim > streams * c:
            raise KaldinatError(
                f"The rotations are for up to {streams} blocks of {c} features, but the model's "
                f"dimension is {plain.dim}: use a model on the same front end"
            )
        super().__init__(gmms)
        self._plain = plain
        self._rotated = [GmmCompensator(rotation.applied_to(gmms)) for rotation in rotations]

    def scorer(self, distortion: Distortion, pdfs: Ints | None = None) -> Scorer:
        return _BestOf([rotated.scorer(distortion, pdfs) for rotated in self._rotated])

    def e_step(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors) -> AuxiliaryFunction:
        raise TypeError("rotations are for decoding, not for training")

    def new_stats(self) -> None:
        raise TypeError("rotations are for decoding, not for training")

    def ubm(self, size: int) -> GmmSet:
        return self._plain.ubm(size)
