"""Readies a recogniser for each utterance, adapted to its speaker in the way that the system calls for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.speaker.channel import SpeakerChannel
from kaldinat.compensation.speaker.transform import SpeakerTransform
from kaldinat.directories.data import by_speaker
from kaldinat.directories.system import System, is_of_another_model, read_transforms
from kaldinat.formats.front_end import has_fmllr, read_fmllr, was_trained_with_fmllr
from kaldinat.log import logger
from kaldinat.options import option
from kaldinat.training.fmllr_adaptation import FmllrAdapter, FmllrOptions
from kaldinat.training.speaker_adaptation import Adapted, EarlyPass, SpeakerAdapter, Utterance

_MOST_SPEAKERS = 500  # training speakers that --adapt=utterance learns from
_SPEAKERS_KEPT = 256  # channels held at once, for data whose keys are not grouped by speaker
SPEAKER_PASSES = 2  # over a speaker's utterances before the last one


@dataclass(frozen=True)
class SpeakerOptions:
    adapt: str = option(
        "none",
        "Also transform the clean model for each speaker, or for each utterance after training with --adapt=speaker",
        choices=("none", "speaker", "utterance"),
    )
    transform_dir: str = option("", "Reuse the speakers' transforms of this directory; it implies --adapt=speaker")
    per_speaker: bool = option(True, "Take a speaker's utterances to share a microphone; if false, each stands alone")

    @property
    def by_speaker(self) -> bool:
        return self.adapt == "speaker" or bool(self.transform_dir)


@dataclass(frozen=True)
class SatOptions(FmllrOptions):
    fmllr: bool = option(False, "Estimate fMLLR for each speaker even if the system was not trained with it")
    alignment_model: str = option("", "For the first pass of a SAT system; by default final.alimdl beside the model")
    adapt_model: str = option("", "The model that fMLLR is estimated with; by default the model itself")


Ready = tuple[str, Adapted, Distortion | None]  # for an utterance's last passes, with a distortion to start from
T = TypeVar("T")


class Speech(NamedTuple):
    utt2spk: Mapping[str, str]
    statics: Callable[[str], Floats]  # after any mean normalisation
    keep_transform: Callable[[str, Floats], None] = lambda speaker, matrix: None


def first_model(system: System, options: SpeakerOptions, sat: SatOptions) -> Path | None:
    """If the system needs fMLLR: the model for its first pass."""
    model, folder = system.path, options.transform_dir
    if sat.alignment_model:
        return Path(sat.alignment_model)
    if (first := model.with_name("final.alimdl")).is_file() and system.model.pdfs.takes_fmllr:
        return None if first.samefile(model) else first
    return model if sat.fmllr or was_trained_with_fmllr(model.parent) or (folder and has_fmllr(Path(folder))) else None


class Adaptation:
    """`silences` are phones."""

    def __init__(self, system: System, options: SpeakerOptions, sat: SatOptions, silences: Sequence[int]) -> None:
        self._system, self._options, self._sat = system, options, sat
        self.recogniser, self.first_model = system.recogniser, first_model(system, options, sat)
        self.recogniser.dimension_seen = True  # by whoever loaded the system

        @cache
        def adapter(name: Path) -> FmllrAdapter:
            model = system.model if name == system.path else system.companion(name)
            return FmllrAdapter(model, system.front_end, system.options, silences, sat)

        self._fmllr_adapter = adapter

    def unadapted(self, speech: Speech) -> Adapted:
        """For a first pass."""
        if self.first_model:
            adapter = self._fmllr_adapter(self.first_model).reading(speech.statics)
            return adapter.adapted(adapter.identity)
        return Adapted(self.recogniser, lambda key: self._system.front_end(speech.statics(key)))

    def adapted(self, speech: Speech, keys: Sequence[str], search: EarlyPass, fmllr_passes: int) -> Iterator[Ready]:
        plain = self.unadapted(speech)
        if self.first_model:
            return self._with_fmllr(speech, plain, keys, search, fmllr_passes)
        if self._options.by_speaker:
            return self._with_clean_transforms(speech, plain, keys, search)
        if self._options.adapt == "utterance":
            return self._by_utterance(plain, keys, search)
        if self._options.per_speaker and self.recogniser.compensator.mismatch:
            return self._with_speaker_channels(speech, plain, keys)
        return ((key, plain, None) for key in keys)

    def _with_speaker_channels(self, speech: Speech, plain: Adapted, keys: Sequence[str]) -> Iterator[Ready]:
        """A speaker's utterances count whichever job has them, so the result does not depend on --nj."""
        (recogniser, features), spk2utt = plain, by_speaker(speech.utt2spk)

        @lru_cache(maxsize=_SPEAKERS_KEPT)
        def channel_of(speaker: str) -> SpeakerChannel[str]:
            return SpeakerChannel(recogniser.estimator, spk2utt[speaker], lambda key: recogniser.checked(features(key)))

        for key in keys:
            own = recogniser.using(recogniser.compensator, channel_of(speech.utt2spk[key]).prior_for(key))
            yield key, Adapted(own, features), None

    def _with_fmllr(
        self, speech: Speech, first: Adapted, keys: Sequence[str], search: EarlyPass, passes: int
    ) -> Iterator[Ready]:
        model, folder = self._system.path, self._options.transform_dir
        estimator, last = (
            self._fmllr_adapter(name).reading(speech.statics) for name in (Path(self._sat.adapt_model or model), model)
        )
        saved = read_fmllr(Path(folder), self._system.model.pdfs.dim) if folder else {}
        estimate = partial(estimator.estimate, search=search, passes=passes, first=first)
        return self._by_speaker(speech, keys, saved, estimate, last.adapted, np.asarray)

    def _with_clean_transforms(
        self, speech: Speech, plain: Adapted, keys: Sequence[str], search: EarlyPass
    ) -> Iterator[Ready]:
        adapter, folder, model = SpeakerAdapter(*plain), self._options.transform_dir, self._system.path
        stored = read_transforms(Path(folder), self.recogniser.compensator.dim) if folder else ()
        speakers = {speech.utt2spk[key] for key in keys}
        saved = {speaker: transform for speaker, transform in stored if speaker in speakers}
        if folder and is_of_another_model(Path(folder), model):
            logger.warning("The transforms in %s are of another model than %s: estimate them again", folder, model)
        estimate = partial(adapter.estimate, search=search, passes=SPEAKER_PASSES)
        return self._by_speaker(speech, keys, saved, estimate, adapter.adapted, SpeakerTransform.to_matrix)

    def _by_speaker(
        self,
        speech: Speech,
        keys: Sequence[str],
        saved: dict[str, T],
        estimate: Callable[[Sequence[Utterance]], T],
        adapted: Callable[[T], Adapted],
        to_matrix: Callable[[T], Floats],
    ) -> Iterator[Ready]:
        for speaker, own in by_speaker({key: speech.utt2spk[key] for key in keys}).items():
            utterances, folder = [Utterance(key) for key in own], self._options.transform_dir
            if folder and speaker not in saved:
                logger.warning("%s has no transform for speaker %s, so one is estimated", folder, speaker)
            transform = saved[speaker] if speaker in saved else estimate(utterances)
            speech.keep_transform(speaker, to_matrix(transform))
            recogniser, features = adapted(transform)
            if speaker not in saved:  # the distortions were refined with the transform: one more pass is enough
                recogniser = recogniser.with_noise_iters(0)
            yield from ((each.key, Adapted(recogniser, features), each.distortion) for each in utterances)

    @cached_property
    def _training_speakers(self) -> list[SpeakerTransform]:
        dim, exp = self.recogniser.compensator.dim, self._system.path.parent
        step = 1 + sum(1 for _ in read_transforms(exp, dim)) // _MOST_SPEAKERS
        return [transform for _, transform in islice(read_transforms(exp, dim), 0, None, step)]

    def _by_utterance(self, plain: Adapted, keys: Sequence[str], search: EarlyPass) -> Iterator[Ready]:
        adapter = SpeakerAdapter(*plain, self._training_speakers)
        for utterance in map(Utterance, keys):
            recogniser = adapter.recogniser(adapter.estimate([utterance], search, 1)).with_noise_iters(0)
            yield utterance.key, Adapted(recogniser, plain.features), utterance.distortion
