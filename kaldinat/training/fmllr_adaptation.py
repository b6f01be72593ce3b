"""A speaker's fMLLR transform for a SAT model, with each utterance's distortion under it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import UtteranceError
from kaldinat.options import option
from kaldinat.training.fmllr import UPDATE_TYPES, FmllrStats, compose
from kaldinat.training.speaker_adaptation import Adapted, SearchOf, UtteranceState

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
    The recogniser and the features are those of `FrontEnd.projected`, and `silences` are phones.
    """

    def __init__(self, unadapted: Adapted, silences: Sequence[int], options: FmllrOptions) -> None:
        recogniser = unadapted.recogniser
        self._unadapted = unadapted
        self._update_type = options.fmllr_update_type
        self._weight_of_id = np.where(np.isin(recogniser.transitions.phone_of_id, silences), options.silence_weight, 1)
        self.identity: Floats = np.eye(recogniser.compensator.dim, recogniser.compensator.dim + 1)
        self._last: tuple[Floats, Adapted] = self.identity, self._unadapted

    def adapted(self, transform: Floats) -> Adapted:
        if self._last[0] is not transform:
            self._last = transform, self._unadapted.transformed(transform)
        return self._last[1]

    def estimate(
        self, utterances: Sequence[UtteranceState], search_of: SearchOf, passes: int, first: Adapted
    ) -> Floats:
        """The `first` pass is of a speaker-independent model. Leaves each utterance's distortion in it."""
        transform = self.identity
        for number in range(passes):
            (self.adapted(transform) if number else first).align_all(utterances, search_of, reestimate=True)
            transform = self.improve(transform, utterances, _STEPS)
        return transform

    def improve(self, transform: Floats, utterances: Sequence[UtteranceState], steps: int) -> Floats:
        """From the aligned utterances, or an even sample of very many."""
        if not steps:
            return transform
        aligned = [each for each in utterances if each.alignment is not None]
        frames = sum(len(each.alignment) for each in utterances if each.alignment is not None)
        sample = aligned[:: 1 + frames // (2 * _ENOUGH_FRAMES)]
        stats = FmllrStats(len(transform))
        best = self._gather(transform, sample, stats)
        for steps_left in reversed(range(steps)):
            step = stats.estimate(self._update_type)
            if np.array_equal(step, self.identity):
                break
            for size in _STEP_SIZES:
                trial = compose(self.identity + size * (step - self.identity), transform)
                if not steps_left and not self._unadapted.recogniser.options.compensates:  # a plain step cannot lose
                    return trial
                stats = FmllrStats(len(transform))
                loglike = self._gather(trial, sample, stats if steps_left else None)
                if loglike > best:
                    transform, best = trial, loglike
                    break
            else:
                break
        return transform

    def _gather(self, transform: Floats, utterances: Sequence[UtteranceState], stats: FmllrStats | None) -> float:
        """The weighted log-likelihood of the frames before the transform. Adds those after it to any `stats`."""
        adapted = self.adapted(transform)
        recogniser = adapted.recogniser
        log_determinant = np.linalg.slogdet(transform[:, :-1])[1]
        total = 0.0
        for utterance in utterances:
            assert utterance.alignment is not None
            with suppress(UtteranceError):  # the pass that follows meets the same fault, and names it
                features, distortion = adapted.start(utterance)
                pdfs = recogniser.pdf_posteriors(features, recogniser.aligned(utterance.alignment)).ids
                targets = recogniser.compensator.targets(distortion, features.scored, pdfs)
                weights = self._weight_of_id[utterance.alignment]
                total += float(weights @ targets.loglikes + weights.sum() * log_determinant)
                if stats:
                    stats.add(features.scored, targets, weights)
        return total
