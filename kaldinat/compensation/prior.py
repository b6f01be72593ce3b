"""A prior on a distortion, for maximum a posteriori estimation."""

from dataclasses import dataclass, replace

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.mismatch import Mismatch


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
    variance_frames: float  # the weight of `variance`

    @classmethod
    def flat(cls, mismatch: Mismatch) -> "DistortionPrior":
        """With this one the estimate is that of maximum likelihood."""
        zeros = np.zeros(2 * mismatch.num_ceps)
        return cls(zeros, zeros, np.full_like(zeros, 1e6), np.ones(mismatch.dim), 0)

    def with_channel(self, channel: ChannelPrior) -> "DistortionPrior":
        c = len(channel.mean)
        mean = np.append(self.mean[:c], channel.mean)
        return replace(self, mean=mean, precision=np.append(self.precision[:c], channel.precision))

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
        c = len(channel_precision)
        gradient, curvature = self.mean_derivatives(distortion)
        channel = distortion.channel.copy()
        channel[:c] += gradient[c:] / (curvature[c:] + channel_precision)
        weight = self.variance_frames / (self.variance_frames + noise_frames)
        variance = distortion.noise_variance + weight * (self.variance - distortion.noise_variance)
        return Distortion(distortion.noise_mean, variance, channel)

    def _offset(self, distortion: Distortion) -> Floats:
        c = len(self.mean) // 2
        return np.concatenate([distortion.noise_mean[:c], distortion.channel[:c]]) - self.mean
