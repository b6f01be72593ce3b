"""The directory that a step writes: locked while the step runs, and changed only once its result is whole."""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from kaldinat.directories.lock import locked
from kaldinat.directories.ownership import maker_of, record_path, require_own
from kaldinat.errors import KaldinatError
from kaldinat.formats.records import read_record, write_record
from kaldinat.jobs.signals import uninterrupted
from kaldinat.log import logger


@dataclass
class OutputDir:
    """A step writes under `staging` what is to appear under `path`. Hidden names there are scratch."""

    path: Path
    staging: Path
    plan: str = ""  # a digest of all that the work depends on
    record: dict[str, object] = field(default_factory=dict)  # what the step adds to its record
    outdated: list[str] = field(default_factory=list)  # old files that go to .backup when the result is published
    _resumable = False
    _new_names: dict[Path, str] = field(default_factory=dict)

    def log(self, name: str) -> Path:
        return self.path / "log" / name

    def publish_as(self, staged: Path, name: str) -> Path:
        """Gives a staged file another name for when it is published, and returns its place then."""
        self._new_names[staged.relative_to(self.staging)] = name
        return self.path.resolve() / staged.relative_to(self.staging).with_name(name)

    def checkpoint(self, number: int) -> Path:
        """The model that iteration `number` starts from. It is written last, after the tables beside it."""
        return self.path / "work" / str(number) / "model.mdl"

    def resume(self, stage: int, plan: str, count: int) -> tuple[int, int]:
        """The checkpoint to go on from and its number of jobs, or 0 and `count`. Later ones are discarded.

        It is the last one of this plan. A `stage` above 0 sets a limit, and refuses the work of another plan.
        """
        work = self.path / "work"
        self._resumable = True
        if not (work / "plan.json").is_file() and any(work.glob("[!.]*")):
            raise KaldinatError(f"{work} is not kaldinat's, which keeps its iterations there: move it away")
        reached = [int(path.parent.name) for path in work.glob("*/model.mdl") if path.parent.name.isdigit()]
        first = max((number for number in reached if stage <= 0 or number <= stage), default=0)
        if first and read_record(work / "plan.json")["plan"] != plan:
            if stage > 0:
                raise KaldinatError(f"{work} is from other inputs or options: restore them, or start without --stage")
            logger.warning("Starting anew, as the unfinished work in %s is from other inputs or options", work)
            first = 0
        if first or stage > 0:
            logger.info("Going on from iteration %d%s", first, ", as no later one was reached" * (first < stage))
        if not first:
            self._discard(work)
            work.mkdir()
            write_record(work / "plan.json", {"plan": plan, "num_jobs": count})
            self.checkpoint(0).parent.mkdir()
        for number in sorted((int(path.name) for path in work.iterdir() if path.name.isdigit()), reverse=True):
            if number > first:
                self._discard(work / str(number))
        return first, int(read_record(work / "plan.json")["num_jobs"])

    def _discard(self, folder: Path) -> None:
        """At once, so that no half-removed work is ever resumed."""
        if folder.is_dir():
            shutil.rmtree(folder.rename(self.staging / ".discarded"))

    def _remove(self, old: Path, backed_up: bool) -> None:
        if os.path.lexists(old):
            if backed_up:
                self._remove(backup := self.path / ".backup" / old.relative_to(self.path), False)
                backup.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(old, backup)
            elif old.is_dir() and not old.is_symlink():
                shutil.rmtree(old)
            else:
                old.unlink()

    def _publish(self, key: str, replaces: Sequence[str], backed_up: bool) -> None:
        for old, new in self._new_names.items():
            (self.staging / old).rename((self.staging / old).with_name(new))
        names = [path.relative_to(self.staging) for path in self.staging.rglob("*") if path.is_file()]
        names = [name for name in names if not name.parts[0].startswith(".")]
        stale = [
            path for pattern in replaces for path in self.path.glob(pattern) if pattern[-1] == "/" or not path.is_dir()
        ]
        olds = [path for path in (self.path / key, *stale, *map(self.path.joinpath, names)) if os.path.lexists(path)]
        if backed_up and olds:
            logger.info("The files that are replaced go to %s", self.path / ".backup")
        for outdated in self.outdated:
            self._remove(self.path / outdated, True)
        for old in olds:
            self._remove(old, backed_up or (old.is_dir() and old not in stale))
        for name in sorted(names, key=lambda name: name == Path(key)):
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
    Old files that match `replaces` go too, and folders if the pattern ends in a slash. Where the step has left no
    record, all those go to `.backup`. `bulk` names a subfolder for large files, which may be on another disk.
    """
    require_own(path, step)
    (path / bulk).mkdir(parents=True, exist_ok=True)
    out = OutputDir(path, path / bulk / ".staging")
    with locked(path):
        shutil.rmtree(out.staging, ignore_errors=True)
        (out.staging / bulk).mkdir(parents=True)
        try:
            yield out
            with uninterrupted():
                backed_up = not record_path(path, step).exists()
                if backed_up and (maker := maker_of(path)) and step.startswith("train-"):
                    logger.warning("The result of %s in %s is replaced, and kept in .backup there", maker, path)
                    replaces = (*replaces, record_path(path, maker).name)
                write_record(record_path(path, step), {"directory": Path.cwd(), **record, **out.record})
                out._publish(key, replaces, backed_up)
        finally:
            shutil.rmtree(out.staging, ignore_errors=True)
            if out.checkpoint(1).is_file():
                logger.info("The iterations done so far are kept: the same command goes on from them")
