"""The EM loop over a data directory, for any kind of model: realign, accumulate, sum, update.

Iteration N reads the folder exp/work/N and leaves exp/work/N+1, whose model is written last. So a run that
is stopped at any point can go on from the last folder that has a model.
"""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.formats.accumulator import read_accumulator
from kaldinat.formats.data_dir import DataDir
from kaldinat.formats.model import read_model, write_model
from kaldinat.formats.records import read_record, write_record
from kaldinat.formats.streams import copy_file, write_text
from kaldinat.formats.wire import write_object
from kaldinat.log import details_to, logger
from kaldinat.models.accumulator import Accumulator, fingerprint
from kaldinat.models.acoustic import AcousticModel
from kaldinat.steps.alignment_dir import alignment_files
from kaldinat.steps.experiment import record_training
from kaldinat.steps.jobs import JobOptions, run_jobs
from kaldinat.steps.outcome import check_pass, staged
from kaldinat.steps.training_pass import Iteration, TrainingSetup, training_pass

Model = AcousticModel[Any]
Update = Callable[[int, Model, Accumulator[Any]], tuple[Model, Floats]]  # to the new model and pdf occupancies


@dataclass(frozen=True)
class _Work:
    path: Path

    def folder(self, iteration: int) -> Path:
        return self.path / str(iteration)

    def model(self, iteration: int) -> Path:
        return self.folder(iteration) / "model.mdl"

    def resume(self, stage: int, plan: str, count: int) -> tuple[int, int]:
        """The iteration to start with and the number of jobs; later work is discarded."""
        first = next((number for number in range(stage, 0, -1) if self.model(number).is_file()), 0)
        if stage > first:
            logger.info("Starting with iteration %d, as no later one was reached", first)
        if not first:
            shutil.rmtree(self.path, ignore_errors=True)
            self.folder(0).mkdir(parents=True)
            write_record(self.path / "plan.json", {"plan": plan, "num_jobs": count})
            return 0, count
        record = read_record(self.path / "plan.json")
        if record["plan"] != plan:
            raise KaldinatError(f"{self.path} is from other inputs or options: restore them, or start without --stage")
        later = [int(path.name) for path in self.path.iterdir() if path.name.isdigit() and int(path.name) > first]
        for number in sorted(later, reverse=True):
            self.model(number).unlink(missing_ok=True)
            shutil.rmtree(self.folder(number))
        return first, int(record["num_jobs"])


def train(
    setup: TrainingSetup,
    model: Model,
    iterations: Sequence[Iteration],
    update: Update,
    jobs: JobOptions,
    stage: int = 0,
) -> Model:
    """Leaves final.mdl, final.occs, train_log.tsv, and the last pass's alignments and distortions in setup.exp.

    That directory must already hold the tree and the feature options.
    """
    data, exp = DataDir(setup.data), setup.exp
    alignment_files(setup.ali_dir)
    work = _Work(exp / "work")
    plan = f"{fingerprint(model.pdfs)} {len(data.utterances)} {_identity(setup)}"
    first, count = work.resume(min(stage, len(iterations)), plan, jobs.count(len(data.spk2utt)))
    if not first:
        write_model(work.model(0), model)

    for number, iteration in list(enumerate(iterations))[first:]:
        before, after, log = work.folder(number), work.folder(number + 1), exp / "log" / f"acc.{number}"
        after.mkdir()
        if not number:  # nothing is carried over yet
            iteration = replace(iteration, noise_iters=max(iteration.noise_iters, setup.compensation.noise_iters))
        arguments = {"setup": setup, "iteration": iteration, "before": before, "after": after}
        run_jobs(training_pass, arguments, log, count=count, cmd=jobs.cmd, total=len(data.utterances))
        check_pass(after, count, log)
        model = read_model(work.model(number))
        total = _sum_accumulators([after / f"{job}.acc" for job in range(1, count + 1)], model)
        with details_to(exp / "log" / f"update.{number}.log"):
            model, occupancies = update(number, model, total)
        average = total.loglike / total.frames
        measure = "MMI criterion" if setup.competitors else "log-likelihood"
        logger.info("Iteration %d: %s %.4f per frame%s", number, measure, average, ", realigned" * iteration.realign)
        write_text(after / "log.tsv", f"{number}\t{average:.6f}\t{total.frames:.0f}\t{int(iteration.realign)}\n")
        with write_object(after / "occs", binary=False) as writer:
            writer.vector(occupancies)
        write_model(work.model(number + 1), model)

    last = work.folder(len(iterations))
    with staged(exp, "ali.*.gz", "noise.*.ark", "speakers.*.ark", "fsts.*.gz") as out:
        for path in (*last.glob("ali.*.gz"), *last.glob("*.ark")):
            copy_file(path, out / path.name)
        rows = [(work.folder(number + 1) / "log.tsv").read_text() for number in range(len(iterations))]
        write_text(out / "train_log.tsv", "iteration\tloglike_per_frame\tframes\trealigned\n" + "".join(rows))
        write_text(out / "num_jobs", f"{count}\n")
        copy_file(last / "occs", out / "final.occs")
    record_training(exp, setup.front_end, setup.compensation, setup.adapt)
    copy_file(work.model(len(iterations)), exp / "final.mdl")
    shutil.rmtree(done := exp / ".work.done", ignore_errors=True)
    work.path.rename(done)  # at once, so that no half-removed work is ever resumed
    shutil.rmtree(done)
    logger.info("Wrote %s", exp / "final.mdl")
    return read_model(exp / "final.mdl")


def _identity(setup: TrainingSetup) -> str:
    """The options that the tables in the work folder depend on."""
    options, mmi = setup.compensation, setup.competitors and setup.mmi
    return f"{options.compensation} {options.alpha} {options.num_classes} {setup.adapt} {mmi}"


def _sum_accumulators(paths: Sequence[Path], model: Model) -> Accumulator[Any]:
    """The files are removed, as they are large."""
    total = read_accumulator(paths[0], model.pdfs)
    for path in paths[1:]:
        total.add(read_accumulator(path, model.pdfs), str(path))
    for path in paths:
        path.unlink()
    return total
