"""What is believed of a distortion before the frames are seen.

Left free, the channel of one word takes on that word's spectrum and the noise becomes its weakest sound, after
which any word fits. Each prior counts as some frames, so a longer utterance outweighs it.
"""

from dataclasses import dataclass, replace

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.background import Background
from kaldinat.compensation.distortion import Distortion

_SHAPE_FRAMES = 30.0  # of the channel
_NOISE_SHAPE_FRAMES = 30.0
_VARIANCE_FRAMES = 20.0
_VARIANCE_SHARE = 0.7  # of the variance of the model's Gaussians
_SHAPE_REACH = 2.0  # standard deviations of those Gaussians
_GAIN_PRECISION = 5.0  # per squared neper
_GAIN_REACH = 3.0  # nepers


@dataclass(frozen=True, eq=False)
class ChannelPrior:
    """A Gaussian prior on the static channel, such as a speaker's other utterances give."""

    mean: Floats  # (ceps,)
    precision: Floats


@dataclass(frozen=True, eq=False)
class DistortionPrior:
    """Student's t on each static of the noise mean and the channel, and an inverse gamma on each noise variance.

    A t is Gaussian near its mean and lets go beyond its reach, so features with a large offset are still followed.
    """

    mean: Floats  # (2 ceps,) noise, then channel
    precision: Floats
    reach: Floats
    variance: Floats  # (dim,)
    variance_frames: float

    @classmethod
    def of_model(cls, background: Background) -> "DistortionPrior":
        """No channel, and a noise of any level that is shaped like the model's pauses."""
        mismatch = background.mismatch
        c, is_level = mismatch.num_ceps, mismatch.basis.order == 0
        spread, neper = background.variance[:c], mismatch.basis.matrix.sum(axis=1)[is_level]
        noise_precision = np.where(is_level, 0, _NOISE_SHAPE_FRAMES / spread)
        channel_precision = np.where(is_level, _GAIN_PRECISION / neper**2, _SHAPE_FRAMES / spread)
        reach = np.where(is_level, _GAIN_REACH * neper, _SHAPE_REACH * np.sqrt(spread))
        mean, precision = np.append(background.quiet_mean, np.zeros(c)), np.append(noise_precision, channel_precision)
        return cls(mean, precision, np.tile(reach, 2), _VARIANCE_SHARE * background.variance, _VARIANCE_FRAMES)

    def with_channel(self, channel: ChannelPrior) -> "DistortionPrior":
        c = len(channel.mean)
        mean, precision = np.append(self.mean[:c], channel.mean), np.append(self.precision[:c], channel.precision)
        return replace(self, mean=mean, precision=precision)

    def log_density(self, distortion: Distortion) -> float:
        """Up to a constant."""
        tails = self.precision * self.reach**2 @ np.log1p(np.square(self._offset(distortion) / self.reach))
        ratio = self.variance / distortion.noise_variance
        return -0.5 * float(tails + self.variance_frames * (ratio - np.log(ratio)).sum())

    def mean_derivatives(self, distortion: Distortion) -> tuple[Floats, Floats]:
        """(2 ceps,) each: the gradient by noise and channel, and the curvature of a quadratic that bounds it."""
        offset = self._offset(distortion)
        curvature = self.precision / (1 + np.square(offset / self.reach))
        return -curvature * offset, curvature

    def variance_derivatives(self, distortion: Distortion) -> tuple[Floats, float]:
        """The gradient (dim,) by the log of the noise variance, and the Fisher information."""
        information = self.variance_frames / 2
        return information * (self.variance / distortion.noise_variance - 1), information

    def shrunk(self, distortion: Distortion, channel_precision: Floats, noise_frames: int) -> Distortion:
        """The posterior mode, given a guess whose channel has this precision (ceps,)."""
        c, channel = len(channel_precision), distortion.channel.copy()
        gradient, curvature = self.mean_derivatives(distortion)
        channel[:c] += gradient[c:] / (curvature[c:] + channel_precision)
        share = self.variance_frames / (self.variance_frames + noise_frames)
        variance = distortion.noise_variance + share * (self.variance - distortion.noise_variance)
        return Distortion(distortion.noise_mean, variance, channel)

    def _offset(self, distortion: Distortion) -> Floats:
        c = len(self.mean) // 2
        return np.concatenate([distortion.noise_mean[:c], distortion.channel[:c]]) - self.mean
