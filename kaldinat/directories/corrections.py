"""Results that people correct by hand. The step's record has a digest of each as it was written."""

import math
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from kaldinat.directories.files import digest
from kaldinat.directories.output import OutputDir
from kaldinat.directories.ownership import record_path
from kaldinat.errors import KaldinatError
from kaldinat.formats.records import read_record
from kaldinat.log import logger


class Corrections:
    """Of the files that `step` has left in `folder`. Names are relative to it."""

    def __init__(self, folder: Path, step: str) -> None:
        self._folder = folder
        self._step = step
        record = record_path(folder, step)
        self._time = record.stat().st_mtime if record.is_file() else -math.inf
        # The first releases kept no digests, so there the time alone must tell.
        self._digests: dict[str, str] | None = read_record(record).get("written") if record.is_file() else None

    def is_edited(self, name: str) -> bool:
        """Or was never the step's."""
        path = self._folder / name
        if not path.is_file():
            return False
        is_changed = self._digests is not None and self._digests.get(name) != digest([path])
        return is_changed or path.stat().st_mtime > self._time

    def require_unedited(self, names: Iterable[str]) -> None:
        if edited := list(filter(self.is_edited, names)):
            raise KaldinatError(
                f"{self._folder / edited[0]}{f' and {len(edited) - 1} more' * (len(edited) > 1)} would be overwritten, "
                f"but {self._step} did not write it, or it was edited since: give a new folder for the results"
            )

    def protect(self, out: OutputDir, results: Iterable[str], tables: Iterable[str]) -> None:
        """The last thing before `out` is published, as a file may be saved while the step runs.

        An edited one of the staged `results` stays, and ours is dropped. An edited table moves aside, since it
        describes the whole run. Earlier results that this run has not made again go to .backup.
        """
        results, tables = list(results), list(tables)
        written = {name: digest([out.staging / name]) for name in (*results, *tables)}
        for name in filter(self.is_edited, tables):
            path = self._folder / name
            others = (path.with_stem(f"{path.stem}.edited{number or ''}") for number in count())
            kept = path.rename(next(other for other in others if not other.exists()))
            logger.warning("%s was edited, so it is kept as %s", path, kept.name)
        earlier = [name for name in self._digests or () if name not in written and (self._folder / name).is_file()]
        out.outdated += [name for name in earlier if not self.is_edited(name)]
        if out.outdated:
            logger.warning(
                "%d earlier results were not made again, such as %s: they go to %s",
                *(len(out.outdated), out.outdated[0], self._folder / ".backup"),
            )
        for name in filter(self.is_edited, results):
            (out.staging / name).unlink()
            del written[name]
            logger.warning("%s was edited, so it stays as it is", self._folder / name)
        out.record["written"] = written
