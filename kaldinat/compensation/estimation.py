"""Estimation of an utterance's distortion, for any compensator."""

from functools import cached_property

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.background import LOUD_SHARE, Background
from kaldinat.compensation.compensator import AuxiliaryFunction, Compensator
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.prior import ChannelPrior, DistortionPrior
from kaldinat.models.posteriors import Posteriors

BACKGROUND_ITERS = 4
EDGE_FRAMES = 20
_QUIET_SHARE = 0.15
_MASKED_DEPTH = 3.0  # nepers below the noise, where loud speech starts in a bin that shows none
_MAX_START_FRAMES = 3000  # longer utterances are thinned for the start
_MAX_LOG_MEL_STEP = 2.0  # nepers in any bin: the linearisation holds no further
_HALVINGS = 4
_VARIANCE_DAMPING = 1.0  # the curvature of two frames
_MIN_VARIANCE = 1e-3
# What a distortion can add to the log-likelihood of undistorted speech, by fitting what was said.
_CHANCE_GAIN_PER_FRAME = 3.0
_CHANCE_GAIN = 150.0
# In one word that stands clear of its noise, only the loud frames can show a distortion that matters.
_WORD_FRAMES = 150
_CLEAR = 5.0  # nepers
_CHANCE_GAIN_PER_LOUD_FRAME = 2.0


def improve(
    auxiliary: AuxiliaryFunction,
    distortion: Distortion,
    mismatch: Mismatch,
    dynamic_means: bool = False,
    prior: DistortionPrior | None = None,
) -> Distortion:
    """One Gauss-Newton step on noise and channel together, and one on the noise variance.

    Kalinli et al. (2010), equations 16 and 18, as one system (2c, 2c): step = curvature⁻¹ gradient. The variance
    (dim,) follows their 19, with the Fisher information for the Hessian and the bound of their 24.
    The step is halved until it does not lower the auxiliary function plus the log of the prior.
    """
    c = mismatch.num_ceps
    derivatives = auxiliary.derivatives(distortion, dynamic_means)
    damping = mismatch.log_mel_metric  # holds the directions that the frames say nothing about
    pull, stiffness = prior.mean_derivatives(distortion) if prior else (0.0, 0.0)
    curvature = derivatives.curvature + np.diag(np.concatenate([damping, damping]) + stiffness)
    step = np.linalg.solve(curvature, derivatives.gradient + pull).reshape(2, c)
    step /= max(1, np.abs(step @ mismatch.basis.inverse.T).max() / _MAX_LOG_MEL_STEP)
    noise_step, channel_step = np.zeros((2, len(distortion.noise_mean)))
    noise_step[:c], channel_step[:c] = step
    if derivatives.dynamic_gradient is not None and derivatives.dynamic_curvature is not None:
        damped = derivatives.dynamic_curvature + np.diag(damping)
        noise_step[c:] = np.linalg.solve(damped, derivatives.dynamic_gradient[..., None]).ravel()
    # Where the noise is seen alone, 1 + gradient / curvature is the exact factor on its variance.
    pull, stiffness = prior.variance_derivatives(distortion) if prior else (0.0, 0.0)
    information = np.abs(derivatives.variance_curvature) + stiffness + _VARIANCE_DAMPING
    factor = 1 + (derivatives.variance_gradient + pull) / information
    variance = np.maximum(distortion.noise_variance * factor.clip(1 / np.e, np.e), _MIN_VARIANCE)
    variance_step = variance - distortion.noise_variance

    def objective(at: Distortion) -> float:
        return auxiliary.auxf(at) + (prior.log_density(at) if prior else 0)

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


def thinned(feats: Floats) -> Floats:
    """Evenly spaced frames of a long utterance."""
    return np.ascontiguousarray(feats[:: -(-len(feats) // _MAX_START_FRAMES)])


class DistortionEstimator:
    """Finds the posterior mode by EM. With an uncompensated model, it passes a placeholder along."""

    def __init__(self, compensator: Compensator, options: CompensationOptions) -> None:
        self.compensator = compensator
        self.options = options
        self._base = self
        self._channel_prior: ChannelPrior | None = None

    def using(self, compensator: Compensator, prior: ChannelPrior | None = None) -> "DistortionEstimator":
        """For a variant of the model or another prior on the channel, without clustering the model again."""
        other = DistortionEstimator(compensator, self.options)
        other._base, other._channel_prior = self._base, prior
        return other

    @cached_property
    def background(self) -> Background:
        return Background(self.compensator) if self._base is self else self._base.background

    @cached_property
    def prior(self) -> DistortionPrior:
        prior = DistortionPrior.of_model(self.background) if self._base is self else self._base.prior
        return prior.with_channel(self._channel_prior) if self._channel_prior else prior

    def start(self, feats: Floats, iters: int = BACKGROUND_ITERS) -> Distortion:
        """An estimate that needs no transcript."""
        mismatch = self.compensator.mismatch
        if mismatch is None:
            return Distortion.placeholder(self.compensator.dim)
        feats = mismatch.streams(feats)
        if self.options.noise_init == "edges":
            edges = np.concatenate([feats[:EDGE_FRAMES], feats[max(EDGE_FRAMES, len(feats) - EDGE_FRAMES) :]])
            return self._from_noise_frames(edges, np.zeros(mismatch.num_ceps))
        feats, background = thinned(feats), self.background
        statics = feats[:, : mismatch.num_ceps]
        by_level = np.argsort(mismatch.level(statics), kind="stable")
        quiet = by_level[: max(10, round(_QUIET_SHARE * len(feats)))]
        loud = by_level[-max(1, round(LOUD_SHARE * len(feats))) :]
        # Matching the loud frames to the model's makes the estimate follow any constant added to the features.
        # Their noise is taken out first, or the channel would explain it in the bins that it masks.
        speech = mismatch.without_noise(statics[loud].mean(axis=0), statics[quiet].mean(axis=0), _MASKED_DEPTH)
        guess = self._from_noise_frames(feats[quiet], speech - background.loud_mean)
        distortion = self.prior.shrunk(guess, len(loud) / background.variance[: mismatch.num_ceps], len(quiet))
        for _ in range(iters):
            distortion = self.step(background.e_step(feats, distortion), distortion)
        return distortion

    def is_evident(self, distortion: Distortion, feats: Floats) -> bool:
        """Whether the distortion explains the frames better than chance would. If not, the model is best left alone."""
        feats, background = thinned(feats), self.background
        gains = background.loglikes(feats, distortion) - background.loglikes(feats, background.undistorted)
        if len(feats) <= _WORD_FRAMES:  # its pauses always gain, as the noise is fitted to them
            mismatch = background.mismatch
            levels = mismatch.level(feats[:, : mismatch.num_ceps])
            loud = levels >= np.quantile(levels, 1 - LOUD_SHARE)
            clearance = levels[loud].mean() - mismatch.level(distortion.noise_mean[: mismatch.num_ceps])
            if clearance > _CLEAR and gains[loud].mean() < _CHANCE_GAIN_PER_LOUD_FRAME:
                return False
        return bool(gains.sum() > min(_CHANCE_GAIN_PER_FRAME * len(feats), _CHANCE_GAIN))

    def refine(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors, iters: int) -> Distortion:
        for _ in range(iters if self.compensator.mismatch else 0):
            distortion = self.step(self.compensator.e_step(distortion, feats, pdf_posteriors), distortion)
        return distortion

    def step(self, auxiliary: AuxiliaryFunction, distortion: Distortion) -> Distortion:
        mismatch = self.compensator.mismatch
        if mismatch is None:
            return distortion
        return improve(auxiliary, distortion, mismatch, self.options.dynamic_noise_means, self.prior)

    def _from_noise_frames(self, frames: Floats, static_channel: Floats) -> Distortion:
        c = len(static_channel)
        noise_mean, channel = np.zeros((2, frames.shape[1]))
        noise_mean[:c], channel[:c] = frames[:, :c].mean(axis=0), static_channel
        # One frame's worth of the model's variance keeps very short and digitally silent stretches usable.
        variance = (np.square(frames - noise_mean).sum(axis=0) + self.background.least_variance) / (len(frames) + 1)
        return Distortion(noise_mean, np.maximum(variance, _MIN_VARIANCE), channel)
