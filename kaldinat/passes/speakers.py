"""The pass of alignment and decoding: a job's utterances, each with the model adapted to its speaker."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.steadying import SteadiedStatics
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.system import System
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.streams import open_output
from kaldinat.formats.tables import TableWriter
from kaldinat.formats.text import read_ints
from kaldinat.jobs.job import Job
from kaldinat.passes.adaptation import SPEAKER_PASSES, Adaptation, SatOptions, SpeakerOptions, Speech
from kaldinat.search.recogniser import Recogniser, Result
from kaldinat.training.speaker_adaptation import EarlyPass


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


class SpeakerPasses(ExitStack):
    """Writes noise.N.ark, t60.N.txt, and speakers.N.ark or trans.N into `out`."""

    def __init__(self, job: Job, setup: RecognitionSetup, out: Path) -> None:
        super().__init__()
        self._job, self.data, system = job, DataDir(setup.data), setup.load()
        silences = read_ints(path) if (path := setup.lang / "phones/silence.csl").is_file() else [1]
        self.adaptation = Adaptation(system, setup.speakers, setup.sat, silences)
        noise, speakers = (out / f"{name}.{job.number}.ark" for name in ("noise", "speakers"))
        fmllr = self.adaptation.first_model and out / f"trans.{job.number}"
        self._distortions = self.enter_context(TableWriter(noise if system.basis else "", MATRIX))
        transforms = self.enter_context(TableWriter(fmllr or (speakers if setup.speakers.by_speaker else ""), MATRIX))
        self._statics = SteadiedStatics(system.steadier, FeaturePipeline(self.data, system.front_end).statics)
        self._speech = Speech(self.data.utt2spk, self._statics, transforms.write)
        rooms = out / f"t60.{job.number}.txt" if system.basis and setup.compensation.dereverberate else None
        self._t60s = self.enter_context(open_output(rooms)) if rooms else None

    def run(
        self,
        early_pass: EarlyPass,
        last_passes: Callable[[Recogniser, str, Floats, Distortion | None], Result],
        fmllr_passes: int = SPEAKER_PASSES,
    ) -> None:
        """`early_pass` serves speaker adaptation. `last_passes` writes an utterance's result, and returns it."""
        job, data = self._job, self.data
        keys = data.split(job.number, job.count, by_speaker=job.count <= len(data.spk2utt))
        for key, (recogniser, features), distortion in self.adaptation.adapted(
            self._speech, keys, early_pass, fmllr_passes
        ):
            with job.utterance(key):
                result = last_passes(recogniser, key, features(key), distortion)
                self._distortions.write(key, result.distortion.to_matrix())
                if self._t60s:
                    self._t60s.write(f"{key} {self._statics.t60(key):.2f}\n".encode())
