"""A speaker's fMLLR transform for a SAT model, with each utterance's distortion under it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.factory import make_compensator, make_mismatch
from kaldinat.compensation.options import CompensationOptions
from kaldinat.errors import UtteranceError
from kaldinat.features.front_end import FrontEnd
from kaldinat.models.acoustic import AcousticModel
from kaldinat.options import option
from kaldinat.search.recogniser import Recogniser
from kaldinat.training.fmllr import UPDATE_TYPES, FmllrStats, compose
from kaldinat.training.speaker_adaptation import Adapted, EarlyPass, Utterance, align_all

_STEPS = 2  # on the transform after each search
_STEP_SIZES = (1.0, 0.4)
_ENOUGH_FRAMES = 30_000  # of a speaker's, in one step


@dataclass(frozen=True)
class FmllrOptions:
    silence_weight: float = option(0.01, "Weight of silent frames in fMLLR", minimum=0)
    fmllr_update_type: str = option("full", "What a speaker's fMLLR may change", choices=UPDATE_TYPES)


class FmllrAdapter:
    """The transform joins the projection, so noise is added before it, as it is in the room.

    Each step is plain fMLLR against the compensated Gaussians, which are then compensated again through the result.
    That moves the noise too, so a step is kept only if it raises the likelihood.
    `silences` are phones.
    """

    _statics: Callable[[str], Floats]

    def __init__(
        self,
        model: AcousticModel,
        front_end: FrontEnd,
        compensation: CompensationOptions,
        silences: Sequence[int],
        options: FmllrOptions = FmllrOptions(),
    ) -> None:
        self._transitions, self._front_end, self._compensation = model.transitions, front_end, compensation
        self._update_type = options.fmllr_update_type
        self._weight_of_id = np.where(np.isin(model.transitions.phone_of_id, silences), options.silence_weight, 1)
        self.identity: Floats = np.eye(model.pdfs.dim, model.pdfs.dim + 1)
        self._compensator = make_compensator(model.pdfs, compensation, front_end.then(self.identity))
        self._last: tuple[Floats, Adapted] | None = None

    def reading(self, statics: Callable[[str], Floats]) -> "FmllrAdapter":
        """For some speech: `statics` gives an utterance's features before the front end."""
        other = copy(self)
        other._statics, other._last = statics, None
        return other

    def adapted(self, transform: Floats) -> Adapted:
        if self._last is None or self._last[0] is not transform:
            front_end = self._front_end.then(transform)
            mismatch, statics = make_mismatch(self._compensation, front_end), self._statics
            compensator = self._compensator.with_mismatch(mismatch) if mismatch else self._compensator
            recogniser = Recogniser(self._transitions, compensator, self._compensation)
            recogniser.dimension_seen = True
            self._last = transform, Adapted(recogniser, lambda key: front_end(statics(key)))
        return self._last[1]

    def estimate(self, utterances: Sequence[Utterance], search: EarlyPass, passes: int, first: Adapted) -> Floats:
        """The `first` pass is of a speaker-independent model. Leaves each utterance's distortion in it."""
        transform = self.identity
        for number in range(passes):
            align_all(self.adapted(transform) if number else first, utterances, search, refine=True)
            transform = self.improve(transform, utterances, _STEPS)
        return transform

    def improve(self, transform: Floats, utterances: Sequence[Utterance], steps: int) -> Floats:
        """From the aligned utterances, or an even sample of very many."""
        aligned = [each for each in utterances if each.alignment is not None]
        frames = sum(len(each.alignment) for each in utterances if each.alignment is not None)
        sample, dim = aligned[:: 1 + frames // (2 * _ENOUGH_FRAMES)], len(transform)
        if not steps:
            return transform
        best = self._gather(transform, sample, stats := FmllrStats(dim))
        for later in reversed(range(steps)):
            step = stats.estimate(self._update_type)
            if np.array_equal(step, self.identity):
                break
            for size in _STEP_SIZES:
                trial, stats = compose(self.identity + size * (step - self.identity), transform), FmllrStats(dim)
                if not (later or self._compensator.mismatch):  # a plain step cannot lose
                    return trial
                if (loglike := self._gather(trial, sample, stats if later else None)) > best:
                    transform, best = trial, loglike
                    break
            else:
                break
        return transform

    def _gather(self, transform: Floats, utterances: Sequence[Utterance], stats: FmllrStats | None) -> float:
        """The weighted log-likelihood of the frames before the transform. Adds those after it to any `stats`."""
        (recogniser, features), total = self.adapted(transform), 0.0
        volume = np.linalg.slogdet(transform[:, :-1])[1]
        for utterance in utterances:
            assert utterance.alignment is not None
            with suppress(UtteranceError):  # the pass that follows meets the same fault, and names it
                feats, utterance.distortion = recogniser.prepare(features(utterance.key), utterance.distortion)
                pdfs = recogniser.pdf_posteriors(feats, recogniser.aligned(utterance.alignment)).ids
                targets = recogniser.compensator.targets(utterance.distortion, feats, pdfs)
                weights = self._weight_of_id[utterance.alignment]
                total += float(weights @ targets.loglikes + weights.sum() * volume)
                if stats:
                    stats.add(feats[:, -stats.dim :], targets, weights)
        return total
