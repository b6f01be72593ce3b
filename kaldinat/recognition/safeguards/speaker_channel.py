"""A prior on an utterance's channel, drawn from the speaker's other utterances.

One short utterance cannot tell its channel from its words, but a speaker's utterances share a microphone. Each
utterance's channel is taken to be Gaussian about the speaker's, which is Gaussian about none.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Generic, TypeVar
from zlib import crc32

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.estimation import DistortionEstimator
from kaldinat.compensation.prior import ChannelPrior
from kaldinat.compensation.ubm import MAX_FRAMES
from kaldinat.errors import UtteranceError
from kaldinat.features.parts import Features
from kaldinat.recognition.safeguards.priors import channel_precision

Key = TypeVar("Key")

_WITHIN_FRACTION = 1 / 3  # of the prior variance of a channel lies within a speaker, and the rest between speakers
_MOST_UTTERANCES = 20  # more speech than either of these tells nothing new
_MOST_SECONDS = 15.0


class SpeakerChannel(Generic[Key]):
    """`features` gives an utterance's prepared features. Only a sample is read, and it depends on the keys alone."""

    name = "speaker-channel"

    def __init__(
        self, estimator: DistortionEstimator, keys: Iterable[Key], features: Callable[[Key], Features]
    ) -> None:
        self._estimator = estimator
        self._variance = 1 / channel_precision(estimator.ubm)
        self._terms: dict[Key, Floats] = {}
        sample = sorted(keys, key=lambda key: crc32(ascii(key).encode()))[:_MOST_UTTERANCES]
        frames = 0
        for key in sample if len(sample) > 1 else ():
            with suppress(UtteranceError):  # the pass that follows meets the same fault, and names it
                own = features(key).subsampled(MAX_FRAMES)
                self._terms[key] = self._term(own)
                frames += len(own)
            if frames >= estimator.ubm.mismatch.frames(_MOST_SECONDS) and len(self._terms) > 1:
                break

    def prior_for(self, key: Key) -> ChannelPrior | None:
        """From the other utterances, if there are any."""
        others = [term for other, term in self._terms.items() if other != key]
        if not others:
            return None
        total = np.sum(others, axis=0)
        covariance = np.linalg.inv(total[:, :-1] + np.diag(1 / ((1 - _WITHIN_FRACTION) * self._variance)))
        return ChannelPrior(covariance @ total[:, -1], 1 / (_WITHIN_FRACTION * self._variance + covariance.diagonal()))

    def _term(self, features: Features) -> Floats:
        """(ceps, ceps + 1): the precision that an utterance gives the speaker's channel, then that times the mean."""
        c = features.num_ceps
        ubm = self._estimator.ubm
        distortion = self._estimator.start(features)
        derivatives = ubm.e_step(features, distortion).derivatives(distortion, dynamic_means=False)
        curvature = derivatives.curvature
        # The noise is unknown too, so the channel keeps the Schur complement of the curvature.
        noise = curvature[:c, :c] + np.diag(self._estimator.prior.precision[:c] + 0.01 * ubm.mismatch.log_mel_metric)
        precision = curvature[c:, c:] - curvature[c:, :c] @ np.linalg.solve(noise, curvature[:c, c:])
        own = np.column_stack([precision, precision @ distortion.channel[:c] + derivatives.gradient[c:]])
        return np.asarray(np.linalg.solve(np.eye(c) + precision * _WITHIN_FRACTION * self._variance, own))
