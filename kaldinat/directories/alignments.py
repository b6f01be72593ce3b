"""Reads an alignment directory, however it was split into jobs."""

import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from kaldinat.arrays import Ints
from kaldinat.errors import KaldinatError
from kaldinat.formats.codecs import INT_VECTOR
from kaldinat.formats.tables import read_table
from kaldinat.formats.text import read_ints
from kaldinat.log import logger


def alignment_files(ali_dir: Path) -> list[Path]:
    """ali.N.gz, or else ali.N, for each N up to num_jobs."""
    matches = (re.fullmatch(r"ali\.([0-9]+)(\.gz)?", path.name) for path in sorted(ali_dir.glob("ali.*")))
    files = {int(match[1]): ali_dir / match[0] for match in matches if match}
    if not files:
        raise KaldinatError(
            f"{ali_dir} has no alignments (ali.1.gz): make them with steps/align_si.sh or kaldinat align"
        )
    stated = read_ints(ali_dir / "num_jobs") if (ali_dir / "num_jobs").exists() else []
    count = max(stated[0], 1) if stated else max(files)
    if missing := next((number for number in range(1, count + 1) if number not in files), None):
        raise KaldinatError(f"{ali_dir} lacks ali.{missing}.gz of {count} jobs: align again, or correct num_jobs")
    if max(files) > count:
        logger.warning("Ignoring %s and others beyond num_jobs, as left from an earlier run", files[max(files)])
    return [files[number] for number in range(1, count + 1)]


def _entries(files: list[Path], unseen: set[str]) -> Iterator[tuple[str, Ints]]:
    """Whole files, so that a cut is noticed, until every key was seen. The likeliest file comes first."""
    first_key = min(unseen, default="")
    firsts = [next(read_table(path, INT_VECTOR), (None,))[0] for path in files]
    start = max((index for index, key in enumerate(firsts) if key is not None and key <= first_key), default=0)
    for path in files[start:] + files[:start]:
        if not unseen:
            return
        for key, alignment in read_table(path, INT_VECTOR):
            if key in unseen:
                unseen.remove(key)
                yield key, alignment


def read_alignments(ali_dir: Path, keys: Sequence[str]) -> Iterator[tuple[str, Ints | None]]:
    """Each key, in order, with its alignment or None. Those that come too early wait in a temporary file."""
    entries = _entries(alignment_files(ali_dir), set(keys))
    waiting: dict[str, tuple[int, int]] = {}  # offset and size in bytes

    with tempfile.TemporaryFile() as spool:

        def find(key: str) -> Ints | None:
            if key in waiting:
                offset, size = waiting.pop(key)
                spool.seek(offset)
                return np.frombuffer(spool.read(size), np.int32).copy()
            for other, alignment in entries:
                if other == key:
                    return alignment
                waiting[other] = spool.seek(0, os.SEEK_END), spool.write(alignment.tobytes())
            return None

        for key in keys:
            yield key, find(key)
    next(entries, None)  # reads the last file to its end
