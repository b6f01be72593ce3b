"""How many utterances the jobs of a pass did, and the folder in which they leave their outputs."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.formats.records import read_record, write_record
from kaldinat.log import Tally, logger
from kaldinat.steps.jobs import Job


def report_job(tally: Tally, folder: Path, job: Job) -> None:
    """A job that did nothing is no failure, as long as the pass does something."""
    tally.report()
    fields = {"done": tally.done, "skipped": tally.skipped, "first_fault": tally.first_fault}
    write_record(folder / f"tally.{job.number}.json", fields)


def check_pass(folder: Path, count: int, log: Path) -> int:
    """The number of utterances done."""
    paths = [folder / f"tally.{number}.json" for number in range(1, count + 1)]
    tallies = [read_record(path) for path in paths]
    done, skipped = (sum(tally[name] for tally in tallies) for name in ("done", "skipped"))
    fault = next((tally["first_fault"] for tally in tallies if tally["skipped"]), "the data directory is empty")
    if not done:
        raise KaldinatError(f"No utterance was processed; the first fault was {fault} (see {log}.*.log)")
    if skipped:
        logger.warning("Skipped %d of %d utterances, first %s (see %s.*.log)", skipped, done + skipped, fault, log)
    for path in paths:
        path.unlink()
    return int(done)


@contextmanager
def staged(folder: Path, *replaced: str) -> Iterator[Path]:
    """A folder whose files move into `folder` on success, in place of those that match the patterns."""
    staging = folder / ".staging"
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir(parents=True)
    try:
        yield staging
        for stale in [path for pattern in replaced for path in folder.glob(pattern)]:
            stale.unlink()
        for path in sorted(staging.iterdir()):
            path.replace(folder / path.name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
