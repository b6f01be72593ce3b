"""The safeguards that the options choose, applied in turn. With none, the papers' algorithm is left."""

from dataclasses import replace
from functools import cached_property

from kaldinat.compensation.compensator import Compensator
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.estimation import DistortionEstimator
from kaldinat.compensation.options import SAFEGUARDS, CompensationOptions
from kaldinat.compensation.prior import ChannelPrior, DistortionPrior
from kaldinat.compensation.ubm import Ubm
from kaldinat.features.parts import Features
from kaldinat.log import safeguard_counts
from kaldinat.recognition.safeguards.base import Safeguard, SearchedModel
from kaldinat.recognition.safeguards.clean_word import CleanWord
from kaldinat.recognition.safeguards.dereverberation import Dereverberation
from kaldinat.recognition.safeguards.dropouts import Dropouts
from kaldinat.recognition.safeguards.noise_tracking import NoiseTracking
from kaldinat.recognition.safeguards.priors import Priors
from kaldinat.recognition.safeguards.short_utterance import ShortUtterance
from kaldinat.recognition.safeguards.silence_floor import SilenceFloor
from kaldinat.recognition.safeguards.speech_test import SpeechTest
from kaldinat.search.searches import Result, Search

# SpeakerChannel needs a speaker's other utterances, so it is applied where those are known: in passes/adaptation.py.
_CLASSES: tuple[type[Safeguard], ...] = (
    Dropouts,
    NoiseTracking,  # first, or a rise of the noise would be taken for reverberation
    Dereverberation,
    Priors,
    CleanWord,
    SilenceFloor,
    ShortUtterance,
    SpeechTest,
)


class Safeguards:
    """Each method is the hook of the same name in `Safeguard`, for all of them."""

    def __init__(self, compensator: Compensator, options: CompensationOptions) -> None:
        self.ubm = Ubm(compensator)
        self.names = [name for name in SAFEGUARDS if options.uses(name)]
        self._options = options
        self._chosen = [kind(self.ubm) for kind in _CLASSES if options.uses(kind.name)]

    def features(self, features: Features) -> Features:
        for safeguard in self._chosen:
            changed = safeguard.features(features)
            if changed is not features:
                features = replace(changed, safeguards=(*features.safeguards, safeguard.name))
        return features

    @cached_property
    def prior(self) -> DistortionPrior:
        prior = DistortionPrior.flat(self.ubm.mismatch)
        for safeguard in self._chosen:
            prior = safeguard.prior(prior)
        return prior

    def estimator(self, channel: ChannelPrior | None = None) -> DistortionEstimator:
        """Under that prior, with any other one on the channel."""
        return DistortionEstimator(self.ubm, self.prior.with_channel(channel) if channel else self.prior, self._options)

    def is_distorted(self, features: Features, distortion: Distortion) -> bool:
        refusals = [safeguard.name for safeguard in self._chosen if not safeguard.is_distorted(features, distortion)]
        safeguard_counts.update(refusals)
        return not refusals

    def search(self, search: Search, features: Features, distortion: Distortion) -> Search:
        for safeguard in self._chosen:
            changed = safeguard.search(search, features, distortion)
            safeguard_counts[safeguard.name] += int(changed is not search)
            search = changed
        return search

    def result(self, result: Result, search: Search, features: Features, model: SearchedModel) -> Result:
        """The first safeguard that chooses another result has the last word."""
        for safeguard in () if search.has_transcript else self._chosen:
            chosen = safeguard.result(result, search, features, model)
            if chosen is not result:
                safeguard_counts[safeguard.name] += 1
                return chosen
        return result
