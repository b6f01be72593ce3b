"""Praat's TextGrids, through praatio."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from kaldinat.errors import UtteranceError
from kaldinat.formats.streams import copy_file
from kaldinat.formats.text import NOT_TEXT, iter_lines


class Interval(NamedTuple):
    """A stretch of a recording, from `start` to `end` in seconds, with its `label`: a phone, or a note.

    >>> Interval(0.25, 0.5, "AH").label
    'AH'
    """

    start: float
    end: float
    label: str


def read_tiers(path: Path) -> dict[str, list[Interval]]:
    """The labelled intervals of each interval tier."""
    from praatio import textgrid
    from praatio.utilities.errors import PraatioException

    text = "".join(f"{line}\n" for line in iter_lines(path, any_bytes=True)).removeprefix("\ufeff")
    if NOT_TEXT.search(text):
        raise UtteranceError(f"{path} is not UTF-8 or UTF-16 text: in Praat, save it as a text file in UTF-8")
    try:
        with tempfile.TemporaryDirectory() as folder:  # praatio guesses encodings, and takes only files
            (plain := Path(folder, "plain")).write_text(text, encoding="utf-8")
            grid = textgrid.openTextgrid(str(plain), False, "silence", "rename")
    except (PraatioException, ValueError, LookupError, TypeError, AttributeError) as error:
        raise UtteranceError(f"Cannot read {path} ({error}): open it in Praat, and save it as a text file") from None
    tiers = [tier for tier in grid.tiers if isinstance(tier, textgrid.IntervalTier)]
    return {tier.name: [Interval(*entry) for entry in tier.entries] for tier in tiers}


def write_tiers(path: Path, tiers: Mapping[str, Sequence[Interval]], duration: float) -> None:
    """In the long text form, with empty intervals between the given ones."""
    from praatio import textgrid

    grid = textgrid.Textgrid(0, duration)
    for name, intervals in tiers.items():
        entries, reached = [], 0.0
        for start, end, label in sorted(intervals):
            if (start := max(start, reached)) < (end := min(end, duration)):
                entries.append((start, end, label))
                reached = end
        grid.addTier(textgrid.IntervalTier(name, entries, 0, duration))
    with tempfile.TemporaryDirectory() as folder:
        grid.save(str(whole := Path(folder, "whole")), "long_textgrid", True)
        copy_file(whole, path)
