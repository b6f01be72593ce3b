"""The trainer over a data directory: it accumulates in jobs, and leaves a checkpoint after each iteration."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from kaldinat.directories.files import copy_files, digest
from kaldinat.directories.model import PASS_TABLES
from kaldinat.directories.output import OutputDir
from kaldinat.formats.models.accumulator import read_accumulator, write_accumulator
from kaldinat.formats.models.acoustic import read_model, write_model, write_occupancies
from kaldinat.formats.streams import copy_file, write_text
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_pass
from kaldinat.log import details_to, logger
from kaldinat.models.accumulator import Accumulator, fingerprint
from kaldinat.models.acoustic import AcousticModel
from kaldinat.passes.carried_tables import CarriedTables
from kaldinat.passes.discriminative import MmiPass
from kaldinat.passes.setup import TrainingSetup
from kaldinat.passes.training import TrainingPass
from kaldinat.training.progress import Progress
from kaldinat.training.trainer import Iteration, Schedule, Trainer


class DirectoryTrainer(Trainer[AcousticModel, Accumulator]):
    """The tree and the front end must be staged in `out` before it runs. `log` places the logs, if `out` does not."""

    def __init__(
        self,
        schedule: Schedule,
        setup: TrainingSetup,
        out: OutputDir,
        jobs: JobOptions,
        log: Callable[[str], Path] | None = None,
    ) -> None:
        super().__init__(schedule)
        self._setup = replace(setup, exp=out.staging)
        self._out = out
        self._jobs = jobs
        self._log = log or out.log

    def run(self, model: AcousticModel, stage: int = 0) -> AcousticModel:
        """Goes on from a stopped run. Stages final.mdl, final.occs, train_log.tsv and the last pass's tables."""
        setup = self._setup
        out = self._out
        last = sum(not each.unadapted for each in self.schedule.iterations)
        graphs = [setup.denominator_graph] if setup.denominator_graph else []
        plan = f"{out.plan} {fingerprint(model.pdfs)} {digest(graphs)}"
        first, self._count = out.resume(stage, plan, self._jobs.count(len(self._setup.data_dir.spk2utt)))
        if not first:
            write_model(out.checkpoint(0), model)
        self._progress = Progress(self.schedule.iterations, setup.compensation.compensates, first)
        self.train(read_model(out.checkpoint(first)), first)

        end = out.checkpoint(last).parent
        copy_files(end, out.staging, (path.name for pattern in PASS_TABLES for path in end.glob(pattern)))
        copy_files(end.parent, out.staging, (path.name for path in end.parent.glob("fsts.*.gz")))
        for number in range(last + 1) if setup.denominator_graph else ():  # recipes decode MMI's iterations with --iter
            copy_file(out.checkpoint(number), out.staging / f"{number}.mdl")
        rows = [out.checkpoint(number + 1).with_name("log.tsv").read_text() for number in range(last)]
        write_text(out.staging / "train_log.tsv", "iteration\tloglike_per_frame\tframes\trealigned\n" + "".join(rows))
        write_text(out.staging / "num_jobs", f"{self._count}\n")
        copy_file(end / "occs", out.staging / "final.occs")
        copy_file(out.checkpoint(last), out.staging / "final.mdl")
        if last < len(self.schedule.iterations):
            copy_file(out.checkpoint(len(self.schedule.iterations)), out.staging / "final.alimdl")
        return read_model(out.checkpoint(last))

    def accumulate(self, number: int, iteration: Iteration, model: AcousticModel) -> Accumulator:
        after = self._out.checkpoint(number + 1).parent
        after.mkdir()
        setup = self._setup.on_cleaned() if iteration.on_cleaned else self._setup
        setup = replace(setup, compensation=iteration.compensation(number, setup.compensation))
        arguments = {"setup": setup, "iteration": iteration, "model": self._out.checkpoint(number), "after": after}
        log = self._log(f"acc.{number}")
        run_pass(training_pass, arguments, log, self._count, self._jobs.cmd, len(self._setup.data_dir.utterances))
        paths = [after / f"{job}.acc" for job in range(1, self._count + 1)]
        total = read_accumulator(paths[0], model.pdfs)
        for path in paths[1:]:
            total.add(read_accumulator(path, model.pdfs), str(path))
        for path in paths:  # they are large
            path.unlink()
        return total

    def update(self, number: int, model: AcousticModel, stats: Accumulator) -> AcousticModel:
        with details_to(self._log(f"update.{number}.log")):
            return super().update(number, model, stats)

    def checkpoint(self, number: int, model: AcousticModel, stats: Accumulator) -> AcousticModel:
        """The model is read back, so that it is rounded as that of a resumed run is."""
        path = self._out.checkpoint(number + 1)
        realigned = self.schedule.iterations[number].realign
        average = stats.loglike / stats.frames
        measure = "MMI criterion" if self._setup.denominator_graph else "log-likelihood"
        note = ", realigned" if realigned else ""
        logger.info(
            "Iteration %d: %s %.4f per frame%s (%s)", number, measure, average, note, self._progress.after(number)
        )
        write_text(path.with_name("log.tsv"), f"{number}\t{average:.6f}\t{stats.frames:.0f}\t{int(realigned)}\n")
        write_occupancies(path.with_name("occs"), self.occupancies)
        write_model(path, model)
        return read_model(path)


def training_pass(job: Job, setup: TrainingSetup, iteration: Iteration, model: Path, after: Path) -> None:
    """One job of an iteration. Its accumulator and its tables go into `after`."""
    with CarriedTables(job, model.parent, after) as tables:
        work = (MmiPass if setup.denominator_graph else TrainingPass)(job, setup, iteration, model, tables)
        work.run()
    work.accumulation.report()
    write_accumulator(after / f"{job.number}.acc", work.accumulation.accumulator)
