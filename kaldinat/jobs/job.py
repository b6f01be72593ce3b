"""One job of a pass: what it is asked to do, and how it says what it did."""

import importlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, is_dataclass
from pathlib import Path
from typing import Any, get_type_hints

from kaldinat import __version__
from kaldinat.errors import KaldinatError, missing_flags
from kaldinat.formats.records import write_record
from kaldinat.log import Tally, Warnings, logger, safeguard_counts
from kaldinat.options import option

FINISHED = "Job finished."  # the last words of a job that succeeded


@dataclass(frozen=True)
class JobOptions:
    nj: int = option(0, "Number of jobs; 0 is one per core", minimum=0)
    cmd: str = option("", "Kaldi's launcher with its options, such as 'slurm.pl --mem 2G'; else local processes")

    def count(self, limit: int) -> int:
        """The number of jobs for `limit` pieces of work."""
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return max(1, min(self.nj or cores, limit))


@dataclass(frozen=True)
class Job:
    number: int  # from 1, as Kaldi's JOB
    count: int
    tally: Tally = field(default_factory=Tally)
    tick: Callable[[], None] = lambda: None  # moves the progress bar

    @contextmanager
    def utterance(self, key: str) -> Iterator[None]:
        """Counts an utterance; a bad one is named and skipped."""
        with self.tally.utterance(key):
            yield
        self.tick()


def execute(request: str, number: int, tick: Callable[[], None] = lambda: None) -> None:
    """The body of one job."""
    try:
        fields = json.loads(request)
        if not fields["module"].startswith(("kaldinat.steps.", "kaldinat.passes.")):
            raise ValueError(fields["module"])
        task = getattr(importlib.import_module(fields["module"]), fields["task"])
        hints = get_type_hints(task)
        arguments = {name: _rebuild(hints[name], value) for name, value in fields["arguments"].items()}
        job = Job(number, fields["count"], tick=tick)
        missing_flags.clear()
        missing_flags.update(fields.get("missing_flags", ()))
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise KaldinatError(
            f"This is not a job of kaldinat {__version__} ({error!r}): "
            "run the step again, with the same kaldinat on every machine"
        ) from None
    logger.addHandler(warned := Warnings())
    safeguard_counts.clear()  # a forked job has those of the step
    task(job, **arguments)
    record = vars(job.tally) | {"warnings": warned.kinds, "safeguards": dict(safeguard_counts)}
    if job.tally.done or job.tally.skipped:
        job.tally.report()
    write_record(Path(f"{fields['log']}.{number}.json"), record)


def _rebuild(kind: Any, value: Any) -> Any:
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{name: _rebuild(hints[name], item) for name, item in value.items()})
    return Path(value) if kind in (Path, Path | None) and value is not None else value


def job_failure(log: Path, fallback: str) -> KaldinatError:
    lines = log.read_text(errors="replace").splitlines() if log.is_file() else []
    errors = [line.partition(") ")[2] for line in lines if line.startswith("ERROR (")]
    return KaldinatError(f"{errors[-1] if errors else fallback} (see {log})")
