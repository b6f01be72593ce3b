"""The passes of a speaker adaptively trained (SAT) system, with each utterance's distortion under both its models."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.factory import make_compensator
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.system import System
from kaldinat.errors import UtteranceError
from kaldinat.models.acoustic import AcousticModel
from kaldinat.models.posteriors import Posteriors
from kaldinat.search.recogniser import Recogniser, Result
from kaldinat.training.fmllr import FmllrStats, compose
from kaldinat.training.speaker_adaptation import Utterance

_SILENCE_WEIGHT = 0.01  # as in Kaldi
_STEPS = 2  # on the transform after each search

EarlyPass = Callable[[Recogniser, str, Floats, Distortion], Result]  # one search of prepared features


class FmllrAdapter:
    """The transform joins the projection, so noise is added before it, as it is in the room.

    Each step is plain fMLLR against the compensated Gaussians, which are then compensated again through the result.
    """

    def __init__(
        self, system: System, first_model: AcousticModel, features: FeaturePipeline, silences: Sequence[int]
    ) -> None:
        self._system, self._statics, self.dim = system, features.statics, system.model.pdfs.dim
        self._weight_of_id = np.where(np.isin(system.model.transitions.phone_of_id, silences), _SILENCE_WEIGHT, 1)
        self._first = self._under(first_model, np.eye(self.dim, self.dim + 1))

    def adapted(self, transform: Floats) -> tuple[Recogniser, Callable[[str], Floats]]:
        """The recogniser for a speaker, and the features that it takes."""
        return self._under(self._system.model, transform)

    def _under(self, model: AcousticModel, transform: Floats) -> tuple[Recogniser, Callable[[str], Floats]]:
        front_end, options = self._system.front_end.then(transform), self._system.options
        recogniser = Recogniser(model.transitions, make_compensator(model.pdfs, options, front_end), options)
        recogniser.dimension_seen = True
        return recogniser, lambda key: front_end(self._statics(key))

    def estimate(self, utterances: Sequence[Utterance], search: EarlyPass) -> Floats:
        """Leaves each utterance's distortion in it."""
        transform: Floats = np.eye(self.dim, self.dim + 1)
        recogniser, features = self._first
        for _ in range(2):
            for utterance in utterances:
                with suppress(UtteranceError):  # the last pass meets the same fault, and names it
                    feats, distortion = recogniser.prepare(features(utterance.key), utterance.distortion)
                    utterance.alignment = search(recogniser, utterance.key, feats, distortion).path.alignment
                    utterance.distortion = recogniser.refine(
                        feats, distortion, Posteriors.from_alignment(utterance.alignment)
                    )
            if recogniser is self._first[0]:
                recogniser, features = self.adapted(transform)
            for _ in range(_STEPS):
                transform = compose(self._step(recogniser, features, utterances), transform)
                recogniser, features = self.adapted(transform)
        return transform

    def _step(
        self, recogniser: Recogniser, features: Callable[[str], Floats], utterances: Sequence[Utterance]
    ) -> Floats:
        stats = FmllrStats(self.dim)
        for utterance in utterances:
            if utterance.alignment is not None and utterance.distortion:
                feats = recogniser.checked(features(utterance.key))[:, -self.dim :]
                pdfs, local = np.unique(recogniser.transitions.pdf_of_id[utterance.alignment], return_inverse=True)
                gmms = recogniser.compensator.noisy_gmms(utterance.distortion, pdfs)
                stats.add(feats, gmms, local, self._weight_of_id[utterance.alignment])
        return stats.estimate()
