"""Puts a run's tables and plot into a page of the manual."""

import os
import platform
import re
from pathlib import Path

import numpy as np

from kaldinat.errors import KaldinatError
from kaldinat.formats.streams import write_text
from tools.bench.rows import Row, Section, format_table

_BEGIN, _END = "<!-- measured: begin -->", "<!-- measured: end -->"


def _machine() -> str:
    about = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", about.read_text()) if about.is_file() else None
    return (
        f"Measured on {name[1] if name else platform.machine()}, {os.cpu_count()} cores, {platform.system()}, "
        f"with Python {platform.python_version()} and NumPy {np.__version__}."
    )


def _plot(path: Path, rows: list[Row]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 1.3 + 0.35 * len(rows)), layout="constrained")
    axes, names, ratios = figure.subplots(), [row.plotted for row in rows], [row.judged for row in rows]
    axes.barh(names, ratios, 0.6, color="#3b75af")
    for place, ratio in enumerate(ratios):  # in the margin, clear of short bars
        axes.annotate(f"{ratio:.2f}", (1.01, place), xycoords=("axes fraction", "data"), va="center")
    axes.axvline(1, color="grey", linestyle=":", label="plain Kaldi")
    axes.invert_yaxis()
    axes.set_xlabel("CPU time with compensation / plain Kaldi's (lower is better)")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def write_page(page: Path, sections: list[Section]) -> None:
    before, _, rest = page.read_text().partition(_BEGIN)
    _, found, after = rest.partition(_END)
    if not found:
        raise KaldinatError(f"{page} has no place for the tables: add the lines {_BEGIN} and {_END}")
    parts = [_machine() + "\n"]
    if plotted := [row for section in sections for row in section.rows if row.plotted]:
        _plot(page.with_suffix(".png"), plotted)
        parts.append(f"![CPU time as a ratio to plain Kaldi's]({page.stem}.png)\n")
    for section in sections:
        parts += [format_table(section, targets=False), *([section.draw(page)] if section.draw else [])]
    write_text(page, "\n".join([before + _BEGIN, *parts, _END + after]))
