"""The pass of alignment and decoding: a job's utterances, each with the model adapted to its speaker."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from kaldinat.arrays import Floats
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.model import ModelDir
from kaldinat.features.parts import Features
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.streams import open_output
from kaldinat.formats.tables import TableWriter
from kaldinat.formats.text import read_ints
from kaldinat.jobs.job import Job
from kaldinat.passes.adaptation import SPEAKER_PASSES, Adaptation, Ready, SatOptions, SpeakerOptions, Speech
from kaldinat.search.searches import Result
from kaldinat.training.speaker_adaptation import SearchOf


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


class SpeakerPasses(ExitStack):
    """Writes noise.N.ark, t60.N.txt, and speakers.N.ark or trans.N into `out`."""

    def __init__(self, job: Job, setup: RecognitionSetup, out: Path) -> None:
        super().__init__()
        self._job = job
        self.data = DataDir(setup.data)
        system = setup.load()
        silences = setup.lang / "phones/silence.csl"
        self.adaptation = Adaptation(
            system, setup.speakers, setup.sat, read_ints(silences) if silences.is_file() else [1]
        )

        def table(name: str, wanted: bool) -> TableWriter[Floats]:
            return self.enter_context(TableWriter(out / name.format(job.number) if wanted else "", MATRIX))

        self._distortions = table("noise.{}.ark", setup.compensation.compensates)
        if self.adaptation.first_model:
            transforms = table("trans.{}", True)
        else:
            transforms = table("speakers.{}.ark", setup.speakers.by_speaker)
        self._speech = Speech(self.data.utt2spk, FeaturePipeline(self.data, system.front_end).statics, transforms.write)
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
