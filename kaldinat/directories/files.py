"""Checks and copies the plain files of any directory."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.formats.streams import copy_file, open_output

_BLOCK = 1 << 20


def require_files(folder: Path, names: Iterable[str], remedy: str) -> None:
    for name in names:
        if not (folder / name).is_file():
            raise KaldinatError(f"{folder / name} is missing: {remedy}")


def copy_files(source: Path, destination: Path, names: Iterable[str]) -> None:
    """Those that the source has."""
    for name in names:
        if (source / name).is_file():
            (destination / name).parent.mkdir(parents=True, exist_ok=True)
            copy_file(source / name, destination / name)


def join_files(parts: Iterable[Path], whole: Path) -> None:
    with open_output(whole) as stream:
        for part in parts:
            stream.write(part.read_bytes())


def digest(paths: Iterable[Path], most: int = -1) -> str:
    """Of the sizes and first `most` bytes of those files that exist."""
    total = hashlib.sha1(usedforsecurity=False)
    for path in filter(os.path.isfile, paths):
        with open(path, "rb") as file:
            total.update(b"%d " % path.stat().st_size + file.read(_BLOCK if most < 0 else most))
            while most < 0 and (block := file.read(_BLOCK)):
                total.update(block)
    return total.hexdigest()
