"""A prior on an utterance's channel, drawn from the speaker's other utterances."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Generic, TypeVar
from zlib import crc32

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.estimation import DistortionEstimator, thinned
from kaldinat.compensation.prior import ChannelPrior
from kaldinat.errors import UtteranceError

Key = TypeVar("Key")

_WITHIN_SHARE = 1 / 3  # of the prior variance of a channel lies within a speaker, and the rest between speakers
# More speech than this tells nothing new.
_MOST_UTTERANCES = 20
_MOST_FRAMES = 1500


class SpeakerChannel(Generic[Key]):
    """Each utterance's channel is Gaussian about the speaker's, which is Gaussian about none.

    `features` gives an utterance's prepared features. Only a sample is read, and it depends on the keys alone.
    """

    def __init__(self, estimator: DistortionEstimator, keys: Iterable[Key], features: Callable[[Key], Floats]) -> None:
        self._estimator, self._ceps = estimator, estimator.background.mismatch.num_ceps
        variance = 1 / estimator.prior.precision[self._ceps :]
        self._within, self._between = _WITHIN_SHARE * variance, (1 - _WITHIN_SHARE) * variance
        self._terms: dict[Key, Floats] = {}
        sample, frames = sorted(keys, key=lambda key: crc32(ascii(key).encode()))[:_MOST_UTTERANCES], 0
        for key in sample if len(sample) > 1 else ():
            with suppress(UtteranceError):  # the pass that follows meets the same fault, and names it
                feats = thinned(features(key))
                self._terms[key], frames = self._term(feats), frames + len(feats)
            if frames >= _MOST_FRAMES and len(self._terms) > 1:
                break

    def prior_for(self, key: Key) -> ChannelPrior | None:
        """From the other utterances, if there are any."""
        others = [term for other, term in self._terms.items() if other != key]
        if not others:
            return None
        total = np.sum(others, axis=0)
        covariance = np.linalg.inv(total[:, :-1] + np.diag(1 / self._between))
        return ChannelPrior(covariance @ total[:, -1], 1 / (self._within + covariance.diagonal()))

    def _term(self, feats: Floats) -> Floats:
        """(ceps, ceps + 1): the precision that an utterance gives the speaker's channel, then that times the mean."""
        estimator, c = self._estimator, self._ceps
        distortion = estimator.start(feats)
        derivatives = estimator.background.e_step(feats, distortion).derivatives(distortion, dynamic_means=False)
        curvature, damping = derivatives.curvature, estimator.background.mismatch.log_mel_metric
        # The noise is unknown too, so the channel keeps the Schur complement of the curvature.
        noise = curvature[:c, :c] + np.diag(estimator.prior.precision[:c] + 0.01 * damping)
        precision = curvature[c:, c:] - curvature[c:, :c] @ np.linalg.solve(noise, curvature[:c, c:])
        own = np.column_stack([precision, precision @ distortion.channel[:c] + derivatives.gradient[c:]])
        return np.asarray(np.linalg.solve(np.eye(c) + precision * self._within, own))
