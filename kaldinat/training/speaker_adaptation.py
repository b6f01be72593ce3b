"""Joint estimation of a speaker's transform and the distortions of that speaker's utterances."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kaldinat.aliases import old_names
from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.compensator import AdaptableCompensator
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.plain import GmmCompensator
from kaldinat.compensation.mismatch import DECIBEL
from kaldinat.compensation.prior import ChannelPrior
from kaldinat.compensation.speaker.eigenvoices import Eigenvoices
from kaldinat.compensation.speaker.transform import SpeakerTransform, TransformEstimator
from kaldinat.errors import UtteranceError, advice
from kaldinat.features.front_end import FrontEnd
from kaldinat.features.parts import Features
from kaldinat.log import uncounted
from kaldinat.models.accumulator import Origin
from kaldinat.models.gmm_stats import MomentStats, NatStats
from kaldinat.models.posteriors import Posteriors
from kaldinat.recognition.pipeline import Recogniser
from kaldinat.search.searches import Search
from kaldinat.training.accumulation import Accumulation

_CHANNEL_SPREAD_DB = 0.61  # of the shape of an utterance's channel about the speaker's, in each mel bin
_STEPS = 2  # on the transform after each search

FeaturesOf = Callable[[str], Features]  # from an utterance's key to its prepared features
SearchOf = Callable[[str], Search]


@dataclass(eq=False)
class UtteranceState:
    """What is kept between passes. Features are read again, so a speaker may have any amount of speech."""

    key: str
    alignment: Ints | None = None
    distortion: Distortion | None = None


class Adapted(NamedTuple):
    """A recogniser, such as one speaker's, and the features that it takes."""

    recogniser: Recogniser
    features: FeaturesOf

    @classmethod
    def reading(cls, recogniser: Recogniser, front_end: FrontEnd, statics: Callable[[str], Floats]) -> "Adapted":
        """`statics` gives an utterance's features before the front end."""
        return cls(recogniser, lambda key: recogniser.prepared(front_end(statics(key))))

    def transformed(self, fmllr: Floats) -> "Adapted":
        """Model and features behind a speaker's transform (dim, dim + 1)."""
        return Adapted(self.recogniser.transformed(fmllr), lambda key: self.features(key).transformed(fmllr))

    def start(self, utterance: UtteranceState) -> tuple[Features, Distortion]:
        """The utterance's features and distortion. If it has no distortion yet, it is given one."""
        features = self.features(utterance.key)
        utterance.distortion = utterance.distortion or self.recogniser.start(features)
        return features, utterance.distortion

    def align_all(self, utterances: Sequence[UtteranceState], search_of: SearchOf, reestimate: bool = False) -> None:
        """Leaves an alignment and a distortion in each utterance, by one search."""
        for utterance in utterances:
            with suppress(UtteranceError):  # the last pass meets the same fault, and names it
                features, distortion = self.start(utterance)
                utterance.alignment = self.recogniser.search(search_of(utterance.key), features, distortion).alignment
                if reestimate:
                    posteriors = Posteriors.from_alignment(utterance.alignment)
                    utterance.distortion = self.recogniser.reestimate(features, distortion, posteriors)


def require_adaptable(recogniser: Recogniser) -> AdaptableCompensator:
    """The recogniser's compensator, unless transforms of the clean model cannot work through it."""
    return recogniser.compensator.adaptable(
        "Speaker adaptation needs a GMM, and our own updates of VTS or JUD" + advice("adapt", ": use --adapt=none")
    )


class SpeakerAdapter:
    """Given the eigenvoices of the training speakers, it keeps to their space, for which one utterance is enough.

    Without compensation it is MLLR: one full transform of the means, and a scale on the variances.
    """

    def __init__(self, unadapted: Adapted, eigenvoices: Eigenvoices | None = None) -> None:
        self._unadapted = unadapted
        plain = unadapted.recogniser.compensator
        self._compensator = plain if isinstance(plain, GmmCompensator) else require_adaptable(unadapted.recogniser)
        gmms = self._compensator.model
        self._estimator = eigenvoices or TransformEstimator(gmms, self._compensator.stream_size)
        self.identity = SpeakerTransform.identity(gmms.dim)

    def adapted(self, transform: SpeakerTransform) -> Adapted:
        if transform is self.identity:
            return self._unadapted
        compensator = self._compensator.with_gmms(transform.apply(self._compensator.model))
        return self._unadapted._replace(recogniser=replace(self._unadapted.recogniser, compensator=compensator))

    def estimate(self, utterances: Sequence[UtteranceState], search_of: SearchOf, passes: int) -> SpeakerTransform:
        """Leaves each utterance's distortion in it."""
        transform = self.identity
        for _ in range(passes):
            self.adapted(transform).align_all(utterances, search_of)
            transform = self.improve(transform, utterances, _STEPS)
        return transform

    def improve(
        self, transform: SpeakerTransform, utterances: Sequence[UtteranceState], steps: int
    ) -> SpeakerTransform:
        """Each step improves the distortions of the aligned utterances in place, and then the transform."""
        for _ in range(steps):
            adapted = self.adapted(transform)
            recogniser = replace(
                adapted.recogniser,
                noise_iters=min(adapted.recogniser.noise_iters, 1),
                channel_prior=self._shared_channel(utterances),
            )
            accumulation = Accumulation(recogniser, Origin())
            for utterance in utterances:
                if utterance.alignment is not None:
                    with suppress(UtteranceError), uncounted():  # the pass that follows names any fault
                        features, distortion = adapted.start(utterance)
                        posteriors = Posteriors.from_alignment(utterance.alignment)
                        utterance.distortion = accumulation.add(recogniser, features, posteriors, distortion)
            stats = accumulation.accumulator.stats
            if isinstance(stats, MomentStats):
                stats = NatStats.of_moments(stats, recogniser.compensator.model)
            transform = self._estimator.improve(transform, stats)
        return transform

    def _shared_channel(self, utterances: Sequence[UtteranceState]) -> ChannelPrior | None:
        """Draws each channel's shape, but not its gain, to the speaker's average; enough frames overrule it."""
        if not self._unadapted.recogniser.options.uses("speaker-channel"):
            return None
        mismatch = self._compensator.mismatch
        known = [
            (utterance.distortion.channel[: mismatch.num_ceps], len(utterance.alignment))
            for utterance in utterances
            if utterance.distortion and utterance.alignment is not None
        ]
        if len(known) < 2:
            return None
        channels, frames = zip(*known, strict=True)
        precision = mismatch.log_mel_metric * (mismatch.basis.order > 0) / (_CHANNEL_SPREAD_DB * DECIBEL) ** 2
        return ChannelPrior(np.average(channels, axis=0, weights=frames), precision)


__getattr__ = old_names(__name__)
