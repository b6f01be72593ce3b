"""The tables that one job of training carries from an iteration to the next."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

from kaldinat.formats.codecs import Codec
from kaldinat.formats.tables import RandomAccessTable, TableWriter
from kaldinat.jobs.job import Job

T = TypeVar("T")


class CarriedTables(ExitStack):
    """Reads what the iteration before left in `before`, and leaves the same kinds of table in `after`.

    A pattern such as ali.{}.gz has a place for the job's number.
    """

    def __init__(self, job: Job, before: Path, after: Path) -> None:
        super().__init__()
        self._number, self._before, self._after = job.number, before, after

    def earlier(self, pattern: str, codec: Codec[T]) -> Callable[[str], T | None] | None:
        path = self._before / pattern.format(self._number)
        return self.enter_context(RandomAccessTable(path, codec)).get if path.is_file() else None

    def writer(self, pattern: str, codec: Codec[T]) -> TableWriter[T]:
        return self.enter_context(TableWriter(pattern and self._after / pattern.format(self._number), codec))

    def cache(self, pattern: str, codec: Codec[T]) -> Callable[[str, Callable[[], T]], T]:
        """For values that are made in the first iteration that needs them, and kept for all the later ones."""
        kept = self.earlier(f"../{pattern}", codec)
        new = self.writer("" if kept else f"../{pattern}", codec)

        def get(key: str, make: Callable[[], T]) -> T:
            if (value := kept(key) if kept else None) is None:
                new.write(key, value := make())
            return value

        return get
