"""The pass of alignment and decoding: a job's utterances, each with the model adapted to its speaker."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.speaker.channel import SpeakerChannel
from kaldinat.compensation.speaker.transform import SpeakerTransform
from kaldinat.directories.data import DataDir, speaker_groups
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.system import System, is_of_another_model, read_transforms
from kaldinat.errors import UtteranceError
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.front_end import has_fmllr, read_fmllr, was_trained_with_fmllr
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.tables import TableWriter
from kaldinat.formats.text import read_ints
from kaldinat.jobs.job import Job
from kaldinat.log import logger
from kaldinat.models.acoustic import AcousticModel
from kaldinat.options import option
from kaldinat.passes.fmllr import EarlyPass, FmllrAdapter
from kaldinat.search.recogniser import Recogniser, Result
from kaldinat.training.speaker_adaptation import SpeakerAdapter, Utterance

_MOST_SPEAKERS = 500  # training speakers that --adapt=utterance learns from
_SPEAKERS_KEPT = 256  # channels held at once, for data whose keys are not grouped by speaker
_SPEAKER_PASSES = 2  # over a speaker's utterances before the last one
_STEPS = 2  # on the transform after each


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


_Ready = tuple[str, Recogniser, Distortion | None]


@dataclass(frozen=True)
class RecognitionSetup:
    data: Path
    model: Path  # its directory has the front end
    mfcc_config: Path | None
    compensation: CompensationOptions
    speakers: SpeakerOptions
    lang: Path  # or a graph directory: it names the silence phones

    def load(self) -> System:
        return System(self.model, self.mfcc_config, self.compensation, self.model.parent)

    def first_model(self, system: System) -> AcousticModel | None:
        """If the system needs fMLLR: the model for its first pass."""
        first, folder = self.model.with_name("final.alimdl"), self.speakers.transform_dir
        if first.is_file() and system.model.pdfs.takes_fmllr:
            return None if first.samefile(self.model) else read_model(first)
        needed = was_trained_with_fmllr(self.model.parent) or (folder and has_fmllr(Path(folder)))
        return system.model if needed else None


class SpeakerPasses(ExitStack):
    """Writes noise.N.ark and speakers.N.ark or trans.N into `out`."""

    def __init__(self, job: Job, setup: RecognitionSetup, out: Path) -> None:
        super().__init__()
        system, self._job, self._options = setup.load(), job, setup.speakers
        self._model = setup.model
        self.data, self.recogniser = DataDir(setup.data), system.recogniser
        self._features = FeaturePipeline(self.data, system.front_end)
        self.recogniser.dimension_seen = True  # by the step, before its jobs began
        noise, speakers = (out / f"{name}.{job.number}.ark" for name in ("noise", "speakers"))
        self._distortions = self.enter_context(TableWriter(noise if system.basis else "", MATRIX))
        self._fmllr = None
        if first_model := setup.first_model(system):
            silences = read_ints(path) if (path := setup.lang / "phones/silence.csl").is_file() else [1]
            self._fmllr, speakers = (
                FmllrAdapter(system, first_model, self._features, silences),
                out / f"trans.{job.number}",
            )
        self._transforms = self.enter_context(
            TableWriter(speakers if self._options.by_speaker or self._fmllr else "", MATRIX)
        )

    def run(
        self, early_pass: EarlyPass, last_passes: Callable[[Recogniser, str, Floats, Distortion | None], Result]
    ) -> None:
        """`early_pass` serves speaker adaptation. `last_passes` writes an utterance's result, and returns it."""
        job, data = self._job, self.data
        keys = data.split(job.number, job.count, by_speaker=job.count <= len(data.spk2utt))
        if self._fmllr:
            ready = self._with_fmllr(self._fmllr, speaker_groups(data, keys), early_pass)
        else:
            ready = ((self._features, each) for each in self._adapted(data, keys, early_pass))
        for features, (key, recogniser, distortion) in ready:
            with job.utterance(key):
                result = last_passes(recogniser, key, features(key), distortion)
                self._distortions.write(key, result.distortion.to_matrix())

    def _with_fmllr(
        self, adapter: FmllrAdapter, groups: dict[str, list[str]], search: EarlyPass
    ) -> Iterator[tuple[Callable[[str], Floats], _Ready]]:
        folder = self._options.transform_dir
        saved = read_fmllr(Path(folder), adapter.dim) if folder else {}
        for speaker, keys in groups.items():
            utterances = [Utterance(key) for key in keys]
            if folder and speaker not in saved:
                logger.warning("%s has no transform for speaker %s, so one is estimated", folder, speaker)
            transform = saved[speaker] if speaker in saved else adapter.estimate(utterances, search)
            self._transforms.write(speaker, transform)
            recogniser, features = adapter.adapted(transform)
            recogniser = recogniser if speaker in saved else recogniser.with_noise_iters(0)
            yield from ((features, (utterance.key, recogniser, utterance.distortion)) for utterance in utterances)

    def _adapted(self, data: DataDir, keys: Sequence[str], search: EarlyPass) -> Iterator[_Ready]:
        """Each utterance with the recogniser for its last passes, and a distortion to start from if there is one."""
        if self._options.by_speaker:
            return self._by_speaker(speaker_groups(data, keys), search)
        if self._options.adapt == "utterance":
            return self._by_utterance(keys, search)
        if self._options.per_speaker and self.recogniser.compensator.mismatch:
            return self._with_speaker_channels(data, keys)
        return ((key, self.recogniser, None) for key in keys)

    def _with_speaker_channels(self, data: DataDir, keys: Sequence[str]) -> Iterator[_Ready]:
        """A speaker's utterances count whichever job has them, so the result does not depend on --nj."""
        recogniser = self.recogniser

        @lru_cache(maxsize=_SPEAKERS_KEPT)
        def channel_of(speaker: str) -> SpeakerChannel[str]:
            return SpeakerChannel(
                recogniser.estimator, data.spk2utt[speaker], lambda key: recogniser.checked(self._features(key))
            )

        for key in keys:
            yield key, recogniser.using(recogniser.compensator, channel_of(data.utt2spk[key]).prior_for(key)), None

    def _by_speaker(self, groups: dict[str, list[str]], search: EarlyPass) -> Iterator[_Ready]:
        adapter, folder = SpeakerAdapter(self.recogniser, self._features), self._options.transform_dir
        stored = read_transforms(Path(folder), self.recogniser.compensator.dim) if folder else ()
        if folder and is_of_another_model(Path(folder), self._model):
            logger.warning(
                "The transforms in %s are of another model than %s: estimate them again", folder, self._model
            )
        saved = {speaker: transform for speaker, transform in stored if speaker in groups}
        for speaker, keys in groups.items():
            utterances = [Utterance(key) for key in keys]
            if folder and speaker not in saved:
                logger.warning("%s has no transform for speaker %s, so one is estimated", folder, speaker)
            transform = saved.get(speaker) or self._estimate(adapter, utterances, search, _SPEAKER_PASSES)
            self._transforms.write(speaker, transform.to_matrix())
            recogniser = adapter.recogniser(transform)
            if speaker not in saved:  # the distortions were refined with the transform: one more pass is enough
                recogniser = recogniser.with_noise_iters(0)
            yield from ((utterance.key, recogniser, utterance.distortion) for utterance in utterances)

    def _by_utterance(self, keys: Sequence[str], search: EarlyPass) -> Iterator[_Ready]:
        dim = self.recogniser.compensator.dim
        step = 1 + sum(1 for _ in read_transforms(self._model.parent, dim)) // _MOST_SPEAKERS
        trained = [transform for _, transform in islice(read_transforms(self._model.parent, dim), 0, None, step)]
        adapter = SpeakerAdapter(self.recogniser, self._features, trained)
        for utterance in map(Utterance, keys):
            transform = self._estimate(adapter, [utterance], search, 1)
            yield utterance.key, adapter.recogniser(transform).with_noise_iters(0), utterance.distortion

    def _estimate(
        self, adapter: SpeakerAdapter, utterances: Sequence[Utterance], search: EarlyPass, passes: int
    ) -> SpeakerTransform:
        transform = adapter.identity
        for _ in range(passes):
            recogniser = adapter.recogniser(transform)
            for utterance in utterances:
                with suppress(UtteranceError):  # the last pass meets the same fault, and names it
                    feats, utterance.distortion = recogniser.prepare(
                        self._features(utterance.key), utterance.distortion
                    )
                    utterance.alignment = search(recogniser, utterance.key, feats, utterance.distortion).path.alignment
            transform = adapter.improve(transform, utterances, _STEPS)
        return transform
