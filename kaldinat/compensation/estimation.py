"""Estimation of an utterance's distortion, for any compensator."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.base import Compensator, Evidence
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.vts import VtsCompensator
from kaldinat.models.posteriors import Posteriors

BACKGROUND_SIZE = 128
BACKGROUND_ITERS = 4
EDGE_FRAMES = 20
_QUIET_SHARE = 0.15
_LOUD_SHARE = 0.3
_MASKED_DEPTH = 3.0  # nepers below the noise, where loud speech starts in a bin that shows none
_MAX_START_FRAMES = 3000  # longer utterances are thinned for the start
_MAX_LOG_MEL_STEP = 2.0  # nepers in any bin: the linearisation holds no further
_HALVINGS = 4
_VARIANCE_DAMPING = 1.0  # the curvature of two frames
_MIN_VARIANCE = 1e-3


@dataclass(frozen=True, eq=False)
class ChannelPrior:
    mean: Floats  # (ceps,)
    precision: Floats

    def offset(self, distortion: Distortion) -> Floats:
        return distortion.channel[: len(self.mean)] - self.mean


def improve(
    evidence: Evidence,
    distortion: Distortion,
    mismatch: Mismatch,
    dynamic_means: bool = False,
    prior: ChannelPrior | None = None,
) -> Distortion:
    """One Gauss-Newton step on noise and channel together, and one on the noise variance.

    The step is halved until it does not lower the auxiliary function.
    """
    c = mismatch.num_ceps
    slopes = evidence.derivatives(distortion, dynamic_means)
    damping = mismatch.log_mel_metric  # holds the directions that the frames say nothing about
    gradient, diagonal = slopes.gradient.copy(), np.concatenate([damping, damping])
    if prior:
        gradient[c:] -= prior.precision * prior.offset(distortion)
        diagonal[c:] += prior.precision
    step = np.linalg.solve(slopes.curvature + np.diag(diagonal), gradient).reshape(2, c)
    step /= max(1, np.abs(step @ mismatch.basis.inverse.T).max() / _MAX_LOG_MEL_STEP)
    noise_step, channel_step = np.zeros((2, len(distortion.noise_mean)))
    noise_step[:c], channel_step[:c] = step
    if slopes.dynamic_gradient is not None and slopes.dynamic_curvature is not None:
        damped = slopes.dynamic_curvature + np.diag(damping)
        noise_step[c:] = np.linalg.solve(damped, slopes.dynamic_gradient[..., None]).ravel()
    # Where the noise is seen alone, 1 + gradient / curvature is the exact factor on its variance.
    factor = 1 + slopes.variance_gradient / (np.abs(slopes.variance_curvature) + _VARIANCE_DAMPING)
    variance = np.maximum(distortion.noise_variance * factor.clip(1 / np.e, np.e), _MIN_VARIANCE)
    variance_step = variance - distortion.noise_variance

    def objective(at: Distortion) -> float:
        return evidence.auxf(at) - (0.5 * float(prior.precision @ prior.offset(at) ** 2) if prior else 0)

    before = objective(distortion)
    for halvings in range(_HALVINGS + 1):
        size = 0.5**halvings
        trial = Distortion(
            distortion.noise_mean + size * noise_step,
            distortion.noise_variance + size * variance_step,
            distortion.channel + size * channel_step,
        )
        if objective(trial) >= before:
            return trial
    return distortion


class DistortionEstimator:
    """With an uncompensated model, it passes a placeholder along."""

    def __init__(self, compensator: Compensator, options: CompensationOptions) -> None:
        self.compensator = compensator
        self.options = options
        self._base = self
        self._prior: ChannelPrior | None = None

    def using(self, compensator: Compensator, prior: ChannelPrior | None = None) -> "DistortionEstimator":
        """For a variant of the model, without clustering it again."""
        other = DistortionEstimator(compensator, self.options)
        other._base, other._prior = self._base, prior
        return other

    def start(self, feats: Floats) -> Distortion:
        """An estimate that needs no transcript."""
        mismatch = self.compensator.mismatch
        if mismatch is None:
            return Distortion.placeholder(self.compensator.dim)
        if self.options.noise_init == "edges":
            edges = np.concatenate([feats[:EDGE_FRAMES], feats[max(EDGE_FRAMES, len(feats) - EDGE_FRAMES) :]])
            return self._from_noise_frames(edges, np.zeros(mismatch.num_ceps))
        feats = np.ascontiguousarray(feats[:: -(-len(feats) // _MAX_START_FRAMES)])
        statics = feats[:, : mismatch.num_ceps]
        by_level = np.argsort(mismatch.level(statics), kind="stable")
        quiet = by_level[: max(10, round(_QUIET_SHARE * len(feats)))]
        loud = by_level[-max(1, round(_LOUD_SHARE * len(feats))) :]
        # Matching the loud frames to the model's makes the estimate follow any constant added to the features.
        # Their noise is taken out first, or the channel would explain it in the bins that it masks.
        speech = mismatch.without_noise(statics[loud].mean(axis=0), statics[quiet].mean(axis=0), _MASKED_DEPTH)
        distortion = self._from_noise_frames(feats[quiet], speech - self._loud_mean)
        every_frame = Posteriors.from_alignment(np.zeros(len(feats), np.int32))
        return self._em(self._background, distortion, feats, every_frame, BACKGROUND_ITERS)

    def refine(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors, iters: int) -> Distortion:
        return self._em(self.compensator, distortion, feats, pdf_posteriors, iters)

    def step(self, evidence: Evidence, distortion: Distortion) -> Distortion:
        mismatch = self.compensator.mismatch
        if mismatch is None:
            return distortion
        return improve(evidence, distortion, mismatch, self.options.dynamic_noise_means, self._prior)

    def _em(
        self, compensator: Compensator, distortion: Distortion, feats: Floats, posteriors: Posteriors, iters: int
    ) -> Distortion:
        for _ in range(iters if compensator.mismatch else 0):
            distortion = self.step(compensator.evidence(distortion, feats, posteriors), distortion)
        return distortion

    def _from_noise_frames(self, frames: Floats, static_channel: Floats) -> Distortion:
        c = len(static_channel)
        noise_mean, channel = np.zeros((2, frames.shape[1]))
        noise_mean[:c], channel[:c] = frames[:, :c].mean(axis=0), static_channel
        # One frame's worth of the model's variance keeps very short and digitally silent stretches usable.
        variance = (np.square(frames - noise_mean).sum(axis=0) + self._typical_variance) / (len(frames) + 1)
        return Distortion(noise_mean, np.maximum(variance, _MIN_VARIANCE), channel)

    @cached_property
    def _background(self) -> VtsCompensator:
        if self._base is not self:
            return self._base._background
        assert self.compensator.mismatch is not None
        return VtsCompensator(self.compensator.background(BACKGROUND_SIZE), self.compensator.mismatch)

    @cached_property
    def _typical_variance(self) -> Floats:
        return np.asarray(self._background.gmms.variances.min(axis=0))

    @cached_property
    def _loud_mean(self) -> Floats:
        mismatch, mixture = self._background.mismatch, self._background.gmms
        statics = mixture.means[:, : mismatch.num_ceps]
        loudest = np.argsort(-mismatch.level(statics))
        loud = loudest[: np.searchsorted(np.cumsum(mixture.weights[loudest]), _LOUD_SHARE) + 1]
        return np.asarray(np.average(statics[loud], axis=0, weights=mixture.weights[loud]))
