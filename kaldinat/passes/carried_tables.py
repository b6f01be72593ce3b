"""The tables that one job of training carries from an iteration to the next, or to the sum of all jobs."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import reduce
from operator import add
from pathlib import Path
from typing import TypeVar

from kaldinat.arrays import Floats
from kaldinat.formats.codecs import DOUBLE_MATRIX, Codec
from kaldinat.formats.tables import RandomAccessTable, TableWriter, read_table
from kaldinat.jobs.job import Job

T = TypeVar("T")


class CarriedTables(ExitStack):
    """Reads what the iteration before left in `before`, and leaves the same kinds of table in `after`.

    A pattern such as ali.{}.gz has a place for the job's number.
    """

    def __init__(self, job: Job, before: Path, after: Path) -> None:
        super().__init__()
        self._number = job.number
        self._before = before
        self._after = after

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


def write_array(folder: Path, name: str, job: Job, stats: Floats | None) -> None:
    """A job's statistics, if it has any, for `read_arrays` or `sum_arrays`."""
    with TableWriter(folder / f"{name}.{job.number}.stats", DOUBLE_MATRIX) as writer:
        if stats is not None:
            writer.write(name, stats)


def read_arrays(folder: Path, name: str) -> Iterator[Floats]:
    """The statistics of each job that had any."""
    return (stats for path in sorted(folder.glob(f"{name}.*.stats")) for _, stats in read_table(path, DOUBLE_MATRIX))


def sum_arrays(folder: Path, name: str) -> Floats:
    return reduce(add, read_arrays(folder, name))
