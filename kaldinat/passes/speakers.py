"""The pass of alignment and decoding: a job's utterances, each with the model adapted to its speaker."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.model import ModelDir
from kaldinat.features.parts import Features
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.front_end import NAT_FMLLR
from kaldinat.formats.models.acoustic import read_ordinary_model
from kaldinat.formats.streams import open_output
from kaldinat.formats.tables import TableWriter
from kaldinat.formats.text import read_ints
from kaldinat.jobs.job import Job
from kaldinat.passes.adaptation import SPEAKER_PASSES, Adaptation, Ready, SatOptions, SpeakerOptions, Speech
from kaldinat.recognition.pipeline import Recogniser
from kaldinat.search.searches import Result
from kaldinat.training.fmllr_adaptation import FmllrAdapter
from kaldinat.training.speaker_adaptation import Adapted, SearchOf, UtteranceState


@dataclass(frozen=True)
class RecognitionSetup:
    data: Path
    model: Path  # its directory has the front end
    mfcc_config: Path | None
    compensation: CompensationOptions
    speakers: SpeakerOptions
    lang: Path  # or a graph directory: it names the silence phones
    sat: SatOptions = SatOptions()

    def load(self) -> ModelDir:
        return ModelDir(self.model, self.mfcc_config, self.compensation)


class _OrdinaryTransforms:
    """Each speaker's fMLLR for the ordinary model, from the compensated alignments."""

    def __init__(self, adapter: FmllrAdapter, table: TableWriter[Floats]) -> None:
        self._adapter = adapter
        self._table = table
        self._speaker = ""
        self._start = adapter.identity
        self._utterances: list[UtteranceState] = []

    def begin(self, speaker: str, start: Floats) -> None:
        """With the speaker's transform for the pseudo-clean model, which is near."""
        self.finish()
        self._speaker = speaker
        self._start = start
        self._utterances = []

    def add(self, key: str, alignment: Ints) -> None:
        self._utterances.append(UtteranceState(key, alignment))

    def finish(self) -> None:
        if self._speaker:
            self._table.write(self._speaker, self._adapter.improve(self._start, self._utterances, steps=1))


class SpeakerPasses(ExitStack):
    """Writes noise.N.ark, t60.N.txt, and speakers.N.ark or trans.N into `out`.

    If the system has an ordinary model, trans.N are that model's, for Kaldi's steps, and nat_trans.N are ours.
    """

    def __init__(self, job: Job, setup: RecognitionSetup, out: Path) -> None:
        super().__init__()
        self._job = job
        self.data = DataDir(setup.data)
        system = setup.load()
        silences = setup.lang / "phones/silence.csl"
        silence_phones = read_ints(silences) if silences.is_file() else [1]
        self.adaptation = Adaptation(system, setup.speakers, setup.sat, silence_phones)
        statics = FeaturePipeline(self.data, system.front_end).statics

        def table(name: str, wanted: bool) -> TableWriter[Floats]:
            return self.enter_context(TableWriter(out / name.format(job.number) if wanted else "", MATRIX))

        self._distortions = table("noise.{}.ark", setup.compensation.compensates)
        self._ordinary = None
        if self.adaptation.first_model and (ordinary := read_ordinary_model(setup.model)):
            front_end = replace(system.front_end, mfcc=None)
            plain = Adapted.reading(Recogniser.of(ordinary, front_end, CompensationOptions("none")), front_end, statics)
            self._ordinary = _OrdinaryTransforms(
                FmllrAdapter(plain, silence_phones, setup.sat), table("trans.{}", True)
            )
            transforms = table(NAT_FMLLR + ".{}", True)
        elif self.adaptation.first_model:
            transforms = table("trans.{}", True)
        else:
            transforms = table("speakers.{}.ark", setup.speakers.by_speaker)

        def keep_transform(speaker: str, matrix: Floats) -> None:
            transforms.write(speaker, matrix)
            if self._ordinary:
                self._ordinary.begin(speaker, matrix)

        self._speech = Speech(self.data.utt2spk, statics, keep_transform)
        has_t60s = setup.compensation.uses("dereverberation")
        self._t60s = self.enter_context(open_output(out / f"t60.{job.number}.txt")) if has_t60s else None

    def run(
        self,
        search_of: SearchOf,
        early_search_of: SearchOf,
        write: Callable[[Ready, Features, Result], None],
        fmllr_passes: int = SPEAKER_PASSES,
    ) -> None:
        """Recognises the job's utterances, and has `write` store each result. Early searches serve adaptation."""
        job = self._job
        keys = self.data.split(job.number, job.count, by_speaker=job.count <= len(self.data.spk2utt))
        for ready in self.adaptation.adapted(self._speech, keys, early_search_of, fmllr_passes):
            with job.utterance(ready.key):
                features, result = ready.recognise(search_of(ready.key))
                write(ready, features, result)
                self._distortions.write(ready.key, result.distortion.to_matrix())
                if self._t60s:
                    self._t60s.write(f"{ready.key} {features.t60:.2f}\n".encode())
                if self._ordinary:
                    self._ordinary.add(ready.key, result.path.alignment)
        if self._ordinary:
            self._ordinary.finish()
