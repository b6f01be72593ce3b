"""Training in which MLLT turns the front end between iterations."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldinat.directories.files import copy_files
from kaldinat.directories.model import ModelDir
from kaldinat.directories.output import OutputDir
from kaldinat.formats.codecs import INT_VECTOR
from kaldinat.formats.front_end import FRONT_END_FILES, read_front_end, write_projection
from kaldinat.formats.models.acoustic import write_model
from kaldinat.formats.tables import read_table
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_pass
from kaldinat.models.accumulator import Accumulator
from kaldinat.models.acoustic import AcousticModel
from kaldinat.passes.carried_tables import sum_arrays, write_array
from kaldinat.passes.directory_trainer import DirectoryTrainer
from kaldinat.passes.setup import TrainingSetup
from kaldinat.training.fmllr import estimate_mllt, mllt_stats
from kaldinat.training.trainer import Schedule

_FRAME_STEP = 2  # neighbouring frames share most of their window


class MlltTrainer(DirectoryTrainer):
    """MLLT comes before each of the iterations `before`, on the cleaned features. Checkpoints keep its result."""

    def __init__(
        self, schedule: Schedule, setup: TrainingSetup, out: OutputDir, jobs: JobOptions, before: Collection[int]
    ) -> None:
        super().__init__(schedule, setup, out, jobs)
        self._before = before

    def train(self, model: AcousticModel, first: int = 0) -> AcousticModel:
        for number in range(first + 1):  # the latest front end of a stopped run
            copy_files(self._out.checkpoint(number).parent, self._out.staging, FRONT_END_FILES)
        return super().train(model, first)

    def update(self, number: int, model: AcousticModel, stats: Accumulator) -> AcousticModel:
        model = super().update(number, model, stats)
        if number + 1 not in self._before:
            return model
        after = self._out.checkpoint(number + 1).parent
        projection = read_front_end(self._out.staging).projection
        assert projection is not None
        write_model(after / "before_mllt.mdl", model)
        arguments = {"setup": self._setup.on_cleaned(), "folder": after}
        run_pass(_mllt_job, arguments, self._out.log(f"macc.{number + 1}"), self._count, self._jobs.cmd, 0)
        transform = estimate_mllt(sum_arrays(after, "mllt"))
        for folder in after, self._out.staging:
            write_projection(folder, projection.then(transform))
        return replace(model, pdfs=replace(model.pdfs, means=model.pdfs.means @ transform.T))


def _mllt_job(job: Job, setup: TrainingSetup, folder: Path) -> None:
    system = ModelDir(folder / "before_mllt.mdl", None, setup.compensation, setup.exp)
    statics = setup.features(setup.exp).statics
    recogniser = system.recogniser
    is_speech = ~np.isin(recogniser.transitions.phone_of_id, setup.lang_dir.silence_phones)
    total = None
    for key, alignment in read_table(folder / f"ali.{job.number}.gz", INT_VECTOR):
        with job.utterance(key):
            features = recogniser.prepared(system.front_end(statics(key)))
            feats = features.scored[::_FRAME_STEP].copy()
            ids = alignment[::_FRAME_STEP]
            targets = recogniser.compensator.targets(
                recogniser.start(features), feats, recogniser.transitions.pdf_of_id[ids]
            )
            stats = mllt_stats(feats, targets, is_speech[ids].astype(float))
            total = stats if total is None else total + stats
    write_array(folder, "mllt", job, total)
