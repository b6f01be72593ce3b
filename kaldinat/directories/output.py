"""The directory that a step writes: locked while the step runs, and changed only once its result is whole."""

import fcntl
import os
import shutil
import signal
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.formats.records import read_record, write_record
from kaldinat.log import logger

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system drops the lock when its holder dies, so a killed run blocks nothing."""
    lock = path / ".lock"
    with open(lock, "w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(lock.stat(), os.fstat(file.fileno())):  # its holder has just removed it
                raise BlockingIOError
        except (BlockingIOError, FileNotFoundError):
            raise KaldinatError(f"Another run is writing {path}: wait for it, or give another directory") from None
        except OSError as error:
            logger.warning("Cannot lock %s (%s): start no other run in it", path, error.strerror)
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)


@dataclass
class OutputDir:
    """A step writes under `staging` what is to appear under `path`. Hidden names there are scratch."""

    path: Path
    staging: Path
    _resumable = False

    def log(self, name: str) -> Path:
        return self.path / "log" / name

    def checkpoint(self, number: int) -> Path:
        """The model that iteration `number` starts from. It is written last, after the tables beside it."""
        return self.path / "work" / str(number) / "model.mdl"

    def resume(self, stage: int, plan: str, count: int) -> tuple[int, int]:
        """The last checkpoint up to `stage` and its number of jobs, or 0 and `count`. Later ones are discarded."""
        work, self._resumable = self.path / "work", True
        first = next((number for number in range(stage, 0, -1) if self.checkpoint(number).is_file()), 0)
        if stage > first:
            logger.info("Starting with iteration %d, as no later one was reached", first)
        if not first:
            self._discard(work)
            self.checkpoint(0).parent.mkdir(parents=True)
            write_record(work / "plan.json", {"plan": plan, "num_jobs": count})
        record = read_record(work / "plan.json")
        if record["plan"] != plan:
            raise KaldinatError(f"{work} is from other inputs or options: restore them, or start without --stage")
        for number in sorted((int(path.name) for path in work.iterdir() if path.name.isdigit()), reverse=True):
            if number > first:
                self._discard(work / str(number))
        return first, int(record["num_jobs"])

    def _discard(self, folder: Path) -> None:
        """At once, so that no half-removed work is ever resumed."""
        if folder.is_dir():
            shutil.rmtree(folder.rename(self.staging / ".discarded"))

    def _publish(self, key: str, replaces: Sequence[str]) -> None:
        names = [path.relative_to(self.staging) for path in self.staging.rglob("*") if path.is_file()]
        for stale in [self.path / key, *(path for pattern in replaces for path in self.path.glob(pattern))]:
            if not stale.is_dir():
                stale.unlink(missing_ok=True)
        for name in sorted(names, key=lambda name: name == Path(key)):
            if not name.parts[0].startswith("."):
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.move(self.staging / name, self.path / name)
        if self._resumable:
            self._discard(self.path / "work")


@contextmanager
def output_dir(
    path: Path, step: str, record: Mapping[str, object], key: str, replaces: Sequence[str] = (), bulk: str = ""
) -> Iterator[OutputDir]:
    """Publishes the staged files if the block succeeds, and otherwise leaves the earlier result as it was.

    `record` holds the inputs and options, which go to `.<step>.json`. `key` is the file without which no step accepts
    the directory: it goes first and comes back last, so not even SIGKILL leaves a mixture that passes for a result.
    Old files that match `replaces` go too. `bulk` names a subfolder for large files, which may be on another disk.
    """
    (path / bulk).mkdir(parents=True, exist_ok=True)
    out = OutputDir(path, path / bulk / ".staging")
    with _locked(path):
        shutil.rmtree(out.staging, ignore_errors=True)
        (out.staging / bulk).mkdir(parents=True)
        try:
            yield out
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
            try:
                write_record(path / f".{step}.json", {"directory": Path.cwd(), **record})
                out._publish(key, replaces)
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        finally:
            shutil.rmtree(out.staging, ignore_errors=True)
