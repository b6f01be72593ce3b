"""What is believed of a distortion before the frames are seen.

Left free, the channel of one word takes on that word's spectrum and the noise becomes its weakest sound, after which
any word fits. Each prior counts as a fraction of a second of speech, so a longer utterance outweighs it.
"""

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.prior import DistortionPrior
from kaldinat.compensation.ubm import Ubm
from kaldinat.recognition.safeguards.base import Safeguard

_CHANNEL_SECONDS = 0.3  # the weight of "the channel is flat"
_NOISE_SECONDS = 0.3  # the weight of "the noise is shaped like the model's silence"
_VARIANCE_SECONDS = 0.2  # the weight of "the noise varies somewhat less than speech within one Gaussian"
_VARIANCE_RATIO = 0.7
_SHAPE_REACH = 2.0  # standard deviations of the model's Gaussians, beyond which the first two let go
_GAIN_DB = 1.95  # the standard deviation of the channel's gain
_GAIN_REACH_DB = 13.0  # beyond which that lets go, as the features may have any offset


def channel_precision(ubm: Ubm) -> Floats:
    """(ceps,) of the channel about none."""
    mismatch = ubm.mismatch
    precision = mismatch.frames(_CHANNEL_SECONDS) / ubm.variance[: mismatch.num_ceps]
    is_gain = mismatch.basis.order == 0
    precision[is_gain] = (_GAIN_DB * mismatch.one_decibel[is_gain]) ** -2
    return precision


class Priors(Safeguard):
    name = "priors"

    def prior(self, prior: DistortionPrior) -> DistortionPrior:
        mismatch = self.mismatch
        variance = self.ubm.variance[: mismatch.num_ceps]
        is_gain = mismatch.basis.order == 0
        noise_precision = np.where(is_gain, 0, mismatch.frames(_NOISE_SECONDS) / variance)  # its level is free
        reach = np.where(is_gain, _GAIN_REACH_DB * mismatch.one_decibel, _SHAPE_REACH * np.sqrt(variance))
        return DistortionPrior(
            mean=np.append(self.ubm.silence_mean, np.zeros(mismatch.num_ceps)),
            precision=np.append(noise_precision, channel_precision(self.ubm)),
            reach=np.tile(reach, 2),
            variance=_VARIANCE_RATIO * self.ubm.variance,
            variance_frames=mismatch.frames(_VARIANCE_SECONDS),
        )
