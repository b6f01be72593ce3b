"""The frame of a recipe's Python script."""

import inspect
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.formats.streams import write_text


def run(main: Callable[..., None], usage: str | None) -> None:
    """Calls `main` with the command line's paths, and reports bad input in one line."""
    paths = [Path(word) for word in sys.argv[1:]]
    try:
        inspect.signature(main).bind(*paths)
    except TypeError:
        sys.exit(usage)
    try:
        main(*paths)
    except (KaldinatError, OSError) as error:
        sys.exit(f"ERROR ({Path(sys.argv[0]).name}) {error}")


def require(path: Path, remedy: str) -> Path:
    if not path.exists():
        raise KaldinatError(f"{path} is missing: {remedy}")
    return path


def write_lines(path: Path, lines: Iterable[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, "".join(f"{line}\n" for line in lines))
