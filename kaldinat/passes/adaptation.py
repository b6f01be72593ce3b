"""Readies a recogniser for each utterance, adapted to its speaker in the way that the system calls for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.speaker.eigenvoices import Eigenvoices
from kaldinat.compensation.speaker.transform import SpeakerTransform
from kaldinat.directories.data import by_speaker
from kaldinat.directories.model import ModelDir, is_of_another_model, read_transforms
from kaldinat.features.parts import Features
from kaldinat.formats.front_end import has_fmllr, read_fmllr, was_trained_with_fmllr
from kaldinat.log import logger
from kaldinat.options import option
from kaldinat.recognition.pipeline import Recogniser
from kaldinat.recognition.safeguards.speaker_channel import SpeakerChannel
from kaldinat.search.searches import Result, Search
from kaldinat.training.fmllr_adaptation import FmllrAdapter, FmllrOptions
from kaldinat.training.speaker_adaptation import Adapted, SearchOf, SpeakerAdapter, UtteranceState, require_adaptable

_MOST_SPEAKERS = 500  # training speakers that --adapt=utterance learns from
_KEPT_UTTERANCES = 256  # of one speaker, whose features are held between passes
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


class Speech(NamedTuple):
    """Where utterances come from, and where their speakers' transforms go."""

    utt2spk: Mapping[str, str]
    statics: Callable[[str], Floats]  # after any mean normalisation
    keep_transform: Callable[[str, Floats], None] = lambda speaker, matrix: None


class Ready(NamedTuple):
    """An utterance with all that its last passes need."""

    key: str
    adapted: Adapted
    distortion: Distortion | None = None  # to start from

    def recognise(self, search: Search) -> tuple[Features, Result]:
        features = self.adapted.features(self.key)
        return features, self.adapted.recogniser.recognise(search, features, self.distortion)


def first_model(system: ModelDir, options: SpeakerOptions, sat: SatOptions) -> Path | None:
    """If the system needs fMLLR: the model for its first pass."""
    if sat.alignment_model:
        return Path(sat.alignment_model)
    first = system.path.with_name("final.alimdl")
    if first.is_file() and system.model.pdfs.takes_fmllr:
        return None if first.samefile(system.path) else first
    given_fmllr = options.transform_dir and has_fmllr(Path(options.transform_dir))
    is_sat = was_trained_with_fmllr(system.path.parent)
    if is_sat and not given_fmllr and system.model.pdfs.takes_fmllr:
        logger.warning(
            "The model was trained with speaker adaptation, but has no final.alimdl for its first pass. "
            "That costs accuracy: put the final.alimdl of its training beside final.mdl"
        )
    return system.path if sat.fmllr or is_sat or given_fmllr else None


class Adaptation:
    """`silences` are phones. `recogniser` is that of the first pass, which knows no speaker."""

    def __init__(self, system: ModelDir, options: SpeakerOptions, sat: SatOptions, silences: Sequence[int]) -> None:
        self._system = system
        self._options = options
        self._sat = sat
        self._silences = silences
        self.first_model = first_model(system, options, sat)
        self._front_end = system.front_end
        self.recogniser = system.recogniser
        if self.first_model:
            self._front_end = system.front_end.projected(system.model.pdfs.dim)
            load = cache(lambda name: Recogniser.of(system.companion(name), self._front_end, system.options))
            self.recogniser = load(self.first_model)
            self._estimating = load(Path(sat.adapt_model or system.path))
            self._last = load(system.path)

    def unadapted(self, statics: Callable[[str], Floats]) -> Adapted:
        """For a first pass. It keeps some utterances' features, as the safeguards on those take time."""
        recogniser, features = Adapted.reading(self.recogniser, self._front_end, statics)
        return Adapted(recogniser, lru_cache(_KEPT_UTTERANCES)(features))

    def adapted(self, speech: Speech, keys: Sequence[str], search_of: SearchOf, fmllr_passes: int) -> Iterator[Ready]:
        """The utterances, speaker by speaker. `search_of` gives the search of the passes that serve adaptation."""
        spk2utt = by_speaker(speech.utt2spk)
        for speaker, own in by_speaker({key: speech.utt2spk[key] for key in keys}).items():
            plain = self.unadapted(speech.statics)
            if self.first_model or self._options.by_speaker:
                yield from self._with_transform(speech, speaker, own, plain, search_of, fmllr_passes)
            elif self._options.adapt == "utterance":
                adapter = SpeakerAdapter(plain, self._eigenvoices)
                for utterance in map(UtteranceState, own):
                    adapted = adapter.adapted(adapter.estimate([utterance], search_of, 1))
                    yield Ready(utterance.key, _one_search(adapted), utterance.distortion)
            elif self._options.per_speaker and self._system.options.uses(SpeakerChannel.name):
                # All of a speaker's utterances count, whichever job has them, so that --nj changes nothing.
                channel = SpeakerChannel(plain.recogniser.estimator, spk2utt[speaker], plain.features)
                for key in own:
                    recogniser = replace(plain.recogniser, channel_prior=channel.prior_for(key))
                    yield Ready(key, Adapted(recogniser, plain.features))
            else:
                yield from (Ready(key, plain) for key in own)

    def _with_transform(
        self, speech: Speech, speaker: str, keys: Sequence[str], plain: Adapted, search_of: SearchOf, passes: int
    ) -> Iterator[Ready]:
        """By fMLLR in a SAT system, and otherwise by a transform of the clean model."""
        utterances = [UtteranceState(key) for key in keys]
        matrix = self._saved.get(speaker)
        is_new = matrix is None
        if is_new and self._options.transform_dir:
            logger.warning(
                "%s has no transform for speaker %s, so one is estimated", self._options.transform_dir, speaker
            )
        if self.first_model:
            if matrix is None:
                fmllr = FmllrAdapter(Adapted(self._estimating, plain.features), self._silences, self._sat)
                matrix = fmllr.estimate(utterances, search_of, passes, first=plain)
            adapted = Adapted(self._last, plain.features).transformed(matrix)
        else:
            adapter = SpeakerAdapter(plain)
            if matrix is None:
                matrix = adapter.estimate(utterances, search_of, SPEAKER_PASSES).to_matrix()
            adapted = adapter.adapted(SpeakerTransform.from_matrix(matrix, len(matrix)))
        speech.keep_transform(speaker, matrix)
        return (Ready(each.key, _one_search(adapted) if is_new else adapted, each.distortion) for each in utterances)

    @cached_property
    def _saved(self) -> dict[str, Floats]:
        """The speakers' transforms of --transform-dir."""
        if not self._options.transform_dir:
            return {}
        folder = Path(self._options.transform_dir)
        dim = self.recogniser.compensator.dim
        if self.first_model:
            return read_fmllr(folder, dim)
        if is_of_another_model(folder, self._system.path):
            logger.warning(
                "The transforms in %s are of another model than %s: estimate them again", folder, self._system.path
            )
        return {speaker: transform.to_matrix() for speaker, transform in read_transforms(folder, dim)}

    @cached_property
    def _eigenvoices(self) -> Eigenvoices:
        """From the transforms of the training speakers, or of an even sample of very many."""
        compensator = require_adaptable(self.recogniser)
        stored = partial(read_transforms, self._system.path.parent, self.recogniser.compensator.dim)
        step = 1 + sum(1 for _ in stored()) // _MOST_SPEAKERS
        speakers = [transform for _, transform in islice(stored(), 0, None, step)]
        return Eigenvoices(compensator.model, compensator.stream_size, speakers)


def _one_search(adapted: Adapted) -> Adapted:
    """For utterances whose distortions were re-estimated along with the transform."""
    return adapted._replace(recogniser=replace(adapted.recogniser, noise_iters=0))
