"""Joint estimation of a speaker's transform and the distortions of that speaker's utterances."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.compensator import AdaptableCompensator
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.prior import ChannelPrior
from kaldinat.compensation.speaker.eigenvoices import Eigenvoices
from kaldinat.compensation.speaker.transform import SpeakerTransform, TransformEstimator
from kaldinat.errors import UtteranceError
from kaldinat.models.accumulator import Origin
from kaldinat.models.posteriors import Posteriors
from kaldinat.search.recogniser import Recogniser, Result
from kaldinat.training.accumulation import Accumulation

_CHANNEL_SHARING = 50.0  # precision per squared neper
_STEPS = 2  # on the transform after each search


@dataclass(eq=False)
class Utterance:
    """What is kept between passes. Features are read again, so a speaker may have any amount of speech."""

    key: str
    alignment: Ints | None = None
    distortion: Distortion | None = None


class Adapted(NamedTuple):
    """A recogniser, such as one speaker's, and the features that it takes for an utterance."""

    recogniser: Recogniser
    features: Callable[[str], Floats]


EarlyPass = Callable[[Recogniser, str, Floats, Distortion], Result]  # one search of prepared features


def align_all(adapted: Adapted, utterances: Sequence[Utterance], search: EarlyPass, refine: bool = False) -> None:
    """Leaves an alignment and a distortion in each utterance."""
    recogniser, features = adapted
    for utterance in utterances:
        with suppress(UtteranceError):  # the last pass meets the same fault, and names it
            feats, utterance.distortion = recogniser.prepare(features(utterance.key), utterance.distortion)
            utterance.alignment = search(recogniser, utterance.key, feats, utterance.distortion).path.alignment
            if refine:
                posteriors = Posteriors.from_alignment(utterance.alignment)
                utterance.distortion = recogniser.refine(feats, utterance.distortion, posteriors)


def require_adaptable(recogniser: Recogniser) -> AdaptableCompensator:
    return recogniser.compensator.adaptable(
        "Speaker adaptation needs a GMM with --compensation=vts or jud: use --adapt=none"
    )


class SpeakerAdapter:
    """Given the transforms of the training speakers, it keeps to their space, for which one utterance is enough."""

    def __init__(
        self, recogniser: Recogniser, features: Callable[[str], Floats], speakers: Sequence[SpeakerTransform] = ()
    ) -> None:
        self._original = recogniser
        self._compensator = require_adaptable(recogniser)
        self._features = features
        gmms, num_ceps = self._compensator.model, self._compensator.stream_size
        self._estimator = Eigenvoices(gmms, num_ceps, speakers) if speakers else TransformEstimator(gmms, num_ceps)
        self.identity = SpeakerTransform.identity(self._compensator.dim)

    def recogniser(self, transform: SpeakerTransform) -> Recogniser:
        if transform is self.identity:
            return self._original
        return self._original.using(self._compensator.with_gmms(transform.apply(self._compensator.model)))

    def adapted(self, transform: SpeakerTransform) -> Adapted:
        return Adapted(self.recogniser(transform), self._features)

    def estimate(self, utterances: Sequence[Utterance], search: EarlyPass, passes: int) -> SpeakerTransform:
        """Leaves each utterance's distortion in it."""
        transform = self.identity
        for _ in range(passes):
            align_all(self.adapted(transform), utterances, search)
            transform = self.improve(transform, utterances, _STEPS)
        return transform

    def improve(self, transform: SpeakerTransform, utterances: Sequence[Utterance], steps: int) -> SpeakerTransform:
        """Each step improves the distortions of the aligned utterances in place, and then the transform."""
        for _ in range(steps):
            recogniser = self._original.using(self.recogniser(transform).compensator, self._shared_channel(utterances))
            accumulation = Accumulation(recogniser.with_noise_iters(min(recogniser.noise_iters, 1)), Origin())
            for utterance in utterances:
                if utterance.alignment is None:
                    continue
                try:
                    feats, posteriors = self._features(utterance.key), Posteriors.from_alignment(utterance.alignment)
                    utterance.distortion = accumulation.add(feats, posteriors, utterance.distortion)
                except UtteranceError:  # the pass that follows meets the same fault, and names it
                    continue
            transform = self._estimator.improve(transform, accumulation.accumulator.stats)
        return transform

    def _shared_channel(self, utterances: Sequence[Utterance]) -> ChannelPrior | None:
        """Pulls each channel's shape, but not its gain, to the speaker's average; enough frames overrule it."""
        mismatch = self._compensator.mismatch
        known = [
            (utterance.distortion.channel[: mismatch.num_ceps], len(utterance.alignment))
            for utterance in utterances
            if utterance.distortion and utterance.alignment is not None
        ]
        if len(known) < 2:
            return None
        channels, frames = zip(*known, strict=True)
        precision = _CHANNEL_SHARING * mismatch.log_mel_metric * (mismatch.basis.order > 0)
        return ChannelPrior(np.average(channels, axis=0, weights=frames), precision)
