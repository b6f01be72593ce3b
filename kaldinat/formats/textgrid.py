"""Praat's TextGrids. They are read in its long, short, chronological and binary forms, and written in the long one."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldinat.errors import UtteranceError
from kaldinat.formats.encodings import Rating, decoded
from kaldinat.formats.praat import BINARY_MARK, BinaryValues, TextValues, Values
from kaldinat.formats.streams import write_text
from kaldinat.formats.text import distinct
from kaldinat.log import logger

_CHRONOLOGICAL = "Praat chronological TextGrid text file"


class Interval(NamedTuple):
    """A stretch of a recording, from `start` to `end` in seconds, with its `label`: a phone, or a note.

    >>> Interval(0.25, 0.5, "AH").label
    'AH'
    """

    start: float
    end: float
    label: str


class _Tier(NamedTuple):
    name: str
    has_intervals: bool  # or else points
    intervals: list[Interval]


def read_tiers(path: Path, rating: Rating | None = None) -> dict[str, list[Interval]]:
    """The labelled intervals of each interval tier, in order of time. `rating` chooses among old encodings."""
    data = path.read_bytes()
    try:
        tiers = _read_binary(data) if data.startswith(BINARY_MARK) else _read_text(decoded(data, path, rating), path)
    except ValueError as error:
        raise UtteranceError(f"Cannot read {path} as a TextGrid, as {error}: correct it, or copy it again") from None
    tiers = [tier for tier in tiers if tier.has_intervals]
    names = distinct([tier.name for tier in tiers])
    return {name: sorted(tier.intervals) for name, tier in zip(names, tiers, strict=True)}


def _read_binary(data: bytes) -> list[_Tier]:
    values = BinaryValues(data)
    return _read_by_tier(values, values.class_name())


def _read_text(text: str, path: Path) -> list[_Tier]:
    first_line = text.lstrip().partition("\n")[0]
    values = TextValues(text)
    if _CHRONOLOGICAL in first_line:
        return _read_by_time(values)
    if "ooTextFile" not in first_line:
        raise ValueError('it does not start with File type = "ooTextFile"')
    values.string()
    tiers = _read_by_tier(values, values.class_name())
    if values.has_more:
        logger.warning("%s has more than its sizes state. As in Praat, the rest is left out: correct the sizes", path)
    return tiers


def _read_by_tier(values: Values, object_class: str) -> list[_Tier]:
    if object_class.split()[:1] != ["TextGrid"]:
        raise ValueError(f"it holds a {object_class[:40]}")
    _read_span(values)
    tiers = []
    for _ in range(values.count() if values.exists() else 0):
        tiers.append(tier := _read_header(values))
        for _ in range(values.count()):
            _read_entry(values, tier)
    return tiers


def _read_by_time(values: TextValues) -> list[_Tier]:
    """It states no sizes, but the intervals of a whole file reach its end."""
    values.string()
    _, end = _read_span(values)
    tiers = [_read_header(values) for _ in range(values.count())]
    reached = {number: -np.inf for number, tier in enumerate(tiers, 1) if tier.has_intervals}
    while values.has_more:
        number = values.count()
        if not 1 <= number <= len(tiers):
            raise ValueError(f"it has no tier {number}")
        time = _read_entry(values, tiers[number - 1])
        if number in reached:
            reached[number] = max(reached[number], time)
    if any(time < end - 1e-6 for time in reached.values()):
        raise ValueError("it is cut off")
    return tiers


def _read_span(values: Values) -> tuple[float, float]:
    start, end = values.real(), values.real()
    if start > end + 1e-9:
        raise ValueError(f"something in it ends at {end:g} s, before its start at {start:g} s")
    return start, end


def _read_header(values: Values) -> _Tier:
    kind = values.class_name().partition(" ")[0]  # a version may follow
    if kind not in ("IntervalTier", "TextTier"):
        raise ValueError(f"it has a tier of the class {kind[:40]!r}")
    name = values.string()
    _read_span(values)
    return _Tier(name, kind == "IntervalTier", [])


def _read_entry(values: Values, tier: _Tier) -> float:
    """Adds an interval or point to the tier if it has a label, and gives its end."""
    start, end = _read_span(values) if tier.has_intervals else (values.real(),) * 2
    if label := values.string().strip():
        tier.intervals.append(Interval(start, end, label))
    return end


def write_tiers(path: Path, tiers: Mapping[str, Sequence[Interval]], duration: float) -> None:
    """With empty intervals between the given ones."""
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]
    lines += [*_span_lines(0, duration, 0), "tiers? <exists> ", f"size = {len(tiers)} ", "item []: "]
    for number, (name, given) in enumerate(tiers.items(), 1):
        intervals = _filled(given, duration)
        lines += [f"    item [{number}]:", '        class = "IntervalTier" ', f"        name = {_quoted(name)} "]
        lines += [*_span_lines(0, duration, 8), f"        intervals: size = {len(intervals)} "]
        for place, (start, end, label) in enumerate(intervals, 1):
            lines += [f"        intervals [{place}]:", *_span_lines(start, end, 12)]
            lines.append(f"            text = {_quoted(label)} ")
    write_text(path, "\n".join(lines) + "\n")


def _filled(intervals: Sequence[Interval], duration: float) -> list[Interval]:
    """From 0 to `duration`, with no gap and no overlap."""
    filled = []
    reached = 0.0
    for start, end, label in sorted(intervals):
        if (start := max(start, reached)) < (end := min(end, duration)):
            filled += [Interval(reached, start, ""), Interval(start, end, label)]
            reached = end
    return [each for each in (*filled, Interval(reached, duration, "")) if each.start < each.end]


def _span_lines(start: float, end: float, indent: int) -> list[str]:
    """Without exponents, which some readers refuse."""
    times = {"xmin": start, "xmax": end}
    return [f"{' ' * indent}{name} = {np.format_float_positional(time, trim='-')} " for name, time in times.items()]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
