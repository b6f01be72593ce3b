"""Estimation of an utterance's distortion by EM, for any compensator."""

from dataclasses import dataclass

import numpy as np

from kaldinat.aliases import old_names
from kaldinat.arrays import Floats
from kaldinat.compensation.compensator import AuxiliaryFunction
from kaldinat.compensation.distortion import MIN_NOISE_VARIANCE, Distortion
from kaldinat.compensation.gmm.published import KalinliSums
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.prior import DistortionPrior
from kaldinat.compensation.ubm import LOUD_FRACTION, MAX_FRAMES, Ubm
from kaldinat.features.parts import Features

_UBM_ITERS = 4  # of EM in the start
_EDGE_FRAMES = 20  # at each end, from which the papers' start takes the noise
_QUIET_FRACTION = 0.15  # of the frames, the quietest, from which our start takes it
_LEAST_QUIET_SECONDS = 0.1
_MASKED_DB = 13.0  # below the noise, where loud speech starts in a bin that shows none
_MAX_STEP_DB = 8.7  # in any mel bin: the linearisation holds no further
_HALVINGS = 4
_VARIANCE_DAMPING = 1.0  # the curvature of two frames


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
    prior = prior or DistortionPrior.flat(mismatch)
    derivatives = auxiliary.derivatives(distortion, dynamic_means)

    damping = mismatch.log_mel_metric  # holds the directions that the frames say nothing about
    prior_gradient, prior_curvature = prior.mean_derivatives(distortion)
    curvature = derivatives.curvature + np.diag(np.concatenate([damping, damping]) + prior_curvature)
    step = np.linalg.solve(curvature, derivatives.gradient + prior_gradient).reshape(2, c)
    step = mismatch.bounded(step, _MAX_STEP_DB)
    noise_step, channel_step = np.zeros((2, mismatch.dim))
    noise_step[:c], channel_step[:c] = step
    if derivatives.dynamic_gradient is not None and derivatives.dynamic_curvature is not None:
        damped = derivatives.dynamic_curvature + np.diag(damping)
        noise_step[c:] = np.linalg.solve(damped, derivatives.dynamic_gradient[..., None]).ravel()

    # Where the noise is seen alone, 1 + gradient / information is the exact factor on its variance.
    prior_gradient, prior_information = prior.variance_derivatives(distortion)
    information = np.abs(derivatives.variance_curvature) + prior_information + _VARIANCE_DAMPING
    factor = 1 + (derivatives.variance_gradient + prior_gradient) / information
    variance = np.maximum(distortion.noise_variance * factor.clip(1 / np.e, np.e), MIN_NOISE_VARIANCE)

    before = auxiliary.auxf(distortion) + prior.log_density(distortion)
    for size in 0.5 ** np.arange(_HALVINGS + 1):
        trial = Distortion(
            distortion.noise_mean + size * noise_step,
            distortion.noise_variance + size * (variance - distortion.noise_variance),
            distortion.channel + size * channel_step,
        )
        if auxiliary.auxf(trial) + prior.log_density(trial) >= before:
            return trial
    return distortion


@dataclass(frozen=True, eq=False)
class DistortionEstimator:
    """Gives the first estimate of a distortion, and the M-step that improves one."""

    ubm: Ubm
    prior: DistortionPrior
    options: CompensationOptions = CompensationOptions()

    def start(self, features: Features, iters: int = _UBM_ITERS) -> Distortion:
        """An estimate that needs no transcript: from the utterance's ends, or by `iters` of EM against the UBM."""
        if self.options.noise_init == "edges":
            return self._from_edges(features)
        features = features.subsampled(MAX_FRAMES)
        distortion = self._from_levels(features)
        for _ in range(iters):
            distortion = self.step(self.ubm.e_step(features, distortion), distortion)
        return distortion

    def step(self, auxiliary: AuxiliaryFunction, distortion: Distortion) -> Distortion:
        """One M-step, by a paper's own equations if the E-step was that paper's."""
        if isinstance(auxiliary, KalinliSums):
            return auxiliary.reestimated(distortion)
        return improve(auxiliary, distortion, self.ubm.mismatch, self.options.dynamic_noise_means, self.prior)

    def _from_edges(self, features: Features) -> Distortion:
        """Kalinli et al. (2010), section III-A: the mean and variance of the first and last frames, and no channel."""
        edges = np.delete(features.streams, slice(_EDGE_FRAMES, -_EDGE_FRAMES), axis=0).astype(float)
        mean = edges.mean(axis=0)
        mean[features.num_ceps :] *= self.options.dynamic_noise_means
        return Distortion(mean, np.maximum(edges.var(axis=0), MIN_NOISE_VARIANCE), np.zeros_like(mean))

    def _from_levels(self, features: Features) -> Distortion:
        """The quiet frames are the noise, and the channel takes the UBM's loud Gaussians to the loud frames."""
        mismatch = self.ubm.mismatch
        cepstra = features.cepstra
        by_level = np.argsort(mismatch.level(cepstra), kind="stable")
        quiet = by_level[: max(mismatch.frames(_LEAST_QUIET_SECONDS), round(_QUIET_FRACTION * len(features)))]
        loud = by_level[-max(1, round(LOUD_FRACTION * len(features))) :]
        # The noise is taken out of the loud frames, or the channel would explain it in the bins that it masks.
        speech = mismatch.without_noise(cepstra[loud].mean(axis=0), cepstra[quiet].mean(axis=0), _MASKED_DB)
        guess = self._from_noise_frames(features.streams[quiet], speech - self.ubm.speech_mean)
        return self.prior.shrunk(guess, len(loud) / self.ubm.variance[: mismatch.num_ceps], len(quiet))

    def _from_noise_frames(self, streams: Floats, static_channel: Floats) -> Distortion:
        c = len(static_channel)
        noise_mean, channel = np.zeros((2, streams.shape[1]))
        noise_mean[:c] = streams[:, :c].mean(axis=0)
        channel[:c] = static_channel
        # One frame's worth of the model's least variance keeps very short and digitally silent stretches usable.
        least = self.ubm.unprojected.model.variances.min(axis=0)
        variance = (np.square(streams - noise_mean).sum(axis=0) + least) / (len(streams) + 1)
        return Distortion(noise_mean, np.maximum(variance, MIN_NOISE_VARIANCE), channel)


__getattr__ = old_names(__name__)
