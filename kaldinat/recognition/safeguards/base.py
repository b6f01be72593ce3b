"""The places at which a safeguard can hook into the pipeline."""

from typing import ClassVar, Protocol

from kaldinat.compensation.compensator import Compensator
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.prior import DistortionPrior
from kaldinat.compensation.ubm import Ubm
from kaldinat.features.parts import Features
from kaldinat.models.transitions import TransitionModel
from kaldinat.search.searches import Result, Search

WORD_SECONDS = 0.9  # a shorter utterance may be one word with its silence trimmed off


class SearchedModel(Protocol):
    @property
    def compensator(self) -> Compensator: ...

    @property
    def transitions(self) -> TransitionModel: ...


class Safeguard:
    """A safeguard overrides one of these hooks. Where it does not act, it gives back the very object that it got."""

    name: ClassVar[str]  # as in --safeguards

    def __init__(self, ubm: Ubm) -> None:
        self.ubm = ubm
        self.mismatch = ubm.mismatch

    def features(self, features: Features) -> Features:
        """Changes the features, before anything else sees them."""
        return features

    def prior(self, prior: DistortionPrior) -> DistortionPrior:
        """Changes the prior under which distortions are estimated."""
        return prior

    def is_distorted(self, features: Features, distortion: Distortion) -> bool:
        """If false, the model is left uncompensated for this utterance."""
        return True

    def search(self, search: Search, features: Features, distortion: Distortion) -> Search:
        """Changes the scores of both searches."""
        return search

    def result(self, result: Result, search: Search, features: Features, model: SearchedModel) -> Result:
        """Chooses another result of decoding."""
        return result
