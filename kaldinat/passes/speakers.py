"""The pass of alignment and decoding: a job's utterances, each with the model adapted to its speaker."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.speaker.channel import SpeakerChannel
from kaldinat.compensation.speaker.transform import SpeakerTransform
from kaldinat.directories.data import DataDir, speaker_groups
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.system import System, is_of_another_model, read_transforms
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.front_end import has_fmllr, read_fmllr, was_trained_with_fmllr
from kaldinat.formats.tables import TableWriter
from kaldinat.formats.text import read_ints
from kaldinat.jobs.job import Job
from kaldinat.log import logger
from kaldinat.options import option
from kaldinat.search.recogniser import Recogniser, Result
from kaldinat.training.fmllr_adaptation import FmllrAdapter, FmllrOptions
from kaldinat.training.speaker_adaptation import Adapted, EarlyPass, SpeakerAdapter, Utterance

_MOST_SPEAKERS = 500  # training speakers that --adapt=utterance learns from
_SPEAKERS_KEPT = 256  # channels held at once, for data whose keys are not grouped by speaker
_SPEAKER_PASSES = 2  # over a speaker's utterances before the last one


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


_Ready = tuple[str, Adapted, Distortion | None]
T = TypeVar("T")


@dataclass(frozen=True)
class RecognitionSetup:
    data: Path
    model: Path  # its directory has the front end
    mfcc_config: Path | None
    compensation: CompensationOptions
    speakers: SpeakerOptions
    lang: Path  # or a graph directory: it names the silence phones
    sat: SatOptions = SatOptions()

    def load(self) -> System:
        return System(self.model, self.mfcc_config, self.compensation, self.model.parent)

    def first_model(self, system: System) -> Path | None:
        """If the system needs fMLLR: the model for its first pass."""
        first, folder = self.model.with_name("final.alimdl"), self.speakers.transform_dir
        if self.sat.alignment_model:
            return Path(self.sat.alignment_model)
        if first.is_file() and system.model.pdfs.takes_fmllr:
            return None if first.samefile(self.model) else first
        needed = self.sat.fmllr or was_trained_with_fmllr(self.model.parent) or (folder and has_fmllr(Path(folder)))
        return self.model if needed else None


class SpeakerPasses(ExitStack):
    """Writes noise.N.ark and speakers.N.ark or trans.N into `out`."""

    def __init__(self, job: Job, setup: RecognitionSetup, out: Path) -> None:
        super().__init__()
        self._system, self._job, self._setup, self._options = setup.load(), job, setup, setup.speakers
        self.data, self.recogniser = DataDir(setup.data), self._system.recogniser
        self._features = FeaturePipeline(self.data, self._system.front_end)
        self.recogniser.dimension_seen = True  # by the step, before its jobs began
        self._first_model = setup.first_model(self._system)
        noise, speakers = (out / f"{name}.{job.number}.ark" for name in ("noise", "speakers"))
        transforms = out / f"trans.{job.number}" if self._first_model else speakers if self._options.by_speaker else ""
        self._distortions = self.enter_context(TableWriter(noise if self._system.basis else "", MATRIX))
        self._transforms = self.enter_context(TableWriter(transforms, MATRIX))

    def run(
        self,
        early_pass: EarlyPass,
        last_passes: Callable[[Recogniser, str, Floats, Distortion | None], Result],
        fmllr_passes: int = _SPEAKER_PASSES,
    ) -> None:
        """`early_pass` serves speaker adaptation. `last_passes` writes an utterance's result, and returns it."""
        job, data = self._job, self.data
        keys = data.split(job.number, job.count, by_speaker=job.count <= len(data.spk2utt))
        for key, (recogniser, features), distortion in self._adapted(keys, early_pass, fmllr_passes):
            with job.utterance(key):
                result = last_passes(recogniser, key, features(key), distortion)
                self._distortions.write(key, result.distortion.to_matrix())

    def _adapted(self, keys: Sequence[str], search: EarlyPass, fmllr_passes: int) -> Iterator[_Ready]:
        """Each utterance with the recogniser for its last passes, and a distortion to start from if there is one."""
        if self._first_model:
            return self._with_fmllr(self._first_model, keys, search, fmllr_passes)
        if self._options.by_speaker:
            return self._with_clean_transforms(keys, search)
        if self._options.adapt == "utterance":
            return self._by_utterance(keys, search)
        if self._options.per_speaker and self.recogniser.compensator.mismatch:
            return self._with_speaker_channels(keys)
        return ((key, Adapted(self.recogniser, self._features), None) for key in keys)

    def _with_speaker_channels(self, keys: Sequence[str]) -> Iterator[_Ready]:
        """A speaker's utterances count whichever job has them, so the result does not depend on --nj."""
        recogniser, data = self.recogniser, self.data

        @lru_cache(maxsize=_SPEAKERS_KEPT)
        def channel_of(speaker: str) -> SpeakerChannel[str]:
            return SpeakerChannel(
                recogniser.estimator, data.spk2utt[speaker], lambda key: recogniser.checked(self._features(key))
            )

        for key in keys:
            own = recogniser.using(recogniser.compensator, channel_of(data.utt2spk[key]).prior_for(key))
            yield key, Adapted(own, self._features), None

    def _with_fmllr(self, first_model: Path, keys: Sequence[str], search: EarlyPass, passes: int) -> Iterator[_Ready]:
        setup, system, folder = self._setup, self._system, self._options.transform_dir
        silences = read_ints(path) if (path := setup.lang / "phones/silence.csl").is_file() else [1]

        @cache
        def adapter(name: Path) -> FmllrAdapter:
            model = system.model if name == setup.model else system.companion(name)
            return FmllrAdapter(model, system.front_end, system.options, self._features.statics, silences, setup.sat)

        def estimate(utterances: Sequence[Utterance]) -> Floats:
            first = adapter(first_model).adapted(adapter(first_model).identity)
            return adapter(Path(setup.sat.adapt_model or setup.model)).estimate(utterances, search, passes, first)

        saved = read_fmllr(Path(folder), system.model.pdfs.dim) if folder else {}
        return self._by_speaker(keys, saved, estimate, adapter(setup.model).adapted, np.asarray)

    def _with_clean_transforms(self, keys: Sequence[str], search: EarlyPass) -> Iterator[_Ready]:
        adapter, folder = SpeakerAdapter(self.recogniser, self._features), self._options.transform_dir
        stored = read_transforms(Path(folder), self.recogniser.compensator.dim) if folder else ()
        speakers = speaker_groups(self.data, keys)
        saved = {speaker: transform for speaker, transform in stored if speaker in speakers}
        if folder and is_of_another_model(Path(folder), self._setup.model):
            logger.warning(
                "The transforms in %s are of another model than %s: estimate them again", folder, self._setup.model
            )
        estimate = partial(adapter.estimate, search=search, passes=_SPEAKER_PASSES)
        return self._by_speaker(keys, saved, estimate, adapter.adapted, SpeakerTransform.to_matrix)

    def _by_speaker(
        self,
        keys: Sequence[str],
        saved: dict[str, T],
        estimate: Callable[[Sequence[Utterance]], T],
        adapted: Callable[[T], Adapted],
        to_matrix: Callable[[T], Floats],
    ) -> Iterator[_Ready]:
        for speaker, own in speaker_groups(self.data, keys).items():
            utterances, folder = [Utterance(key) for key in own], self._options.transform_dir
            if folder and speaker not in saved:
                logger.warning("%s has no transform for speaker %s, so one is estimated", folder, speaker)
            transform = saved[speaker] if speaker in saved else estimate(utterances)
            self._transforms.write(speaker, to_matrix(transform))
            recogniser, features = adapted(transform)
            if speaker not in saved:  # the distortions were refined with the transform: one more pass is enough
                recogniser = recogniser.with_noise_iters(0)
            yield from ((each.key, Adapted(recogniser, features), each.distortion) for each in utterances)

    def _by_utterance(self, keys: Sequence[str], search: EarlyPass) -> Iterator[_Ready]:
        dim, exp = self.recogniser.compensator.dim, self._setup.model.parent
        step = 1 + sum(1 for _ in read_transforms(exp, dim)) // _MOST_SPEAKERS
        trained = [transform for _, transform in islice(read_transforms(exp, dim), 0, None, step)]
        adapter = SpeakerAdapter(self.recogniser, self._features, trained)
        for utterance in map(Utterance, keys):
            recogniser = adapter.recogniser(adapter.estimate([utterance], search, 1)).with_noise_iters(0)
            yield utterance.key, Adapted(recogniser, self._features), utterance.distortion
