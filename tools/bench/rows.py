"""Measurements, and their tables in Markdown."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path


@dataclass(frozen=True)
class Row:
    """A figure. Beside another one, its bounds apply to the ratio of the two."""

    work: str
    value: float
    unit: str
    beside: "Row | None" = None
    at_most: float | None = None
    at_least: float | None = None
    plotted: str = ""  # its name in the plot of ratios to Kaldi

    def against(self, other: "Row | None", at_most: float | None = None, plotted: str = "") -> "Row":
        """Unchanged if the other was not measured."""
        return replace(self, beside=other, at_most=at_most, plotted=plotted) if other else self

    @property
    def judged(self) -> float:
        return self.value / self.beside.value if self.beside else self.value

    @property
    def verdict(self) -> str:
        if self.at_most is not None:
            return f"≤ {self.at_most:g}, {'met' if self.judged <= self.at_most else '**missed**'}"
        if self.at_least is not None:
            return f"≥ {self.at_least:g}, {'met' if self.judged >= self.at_least else '**missed**'}"
        return ""


@dataclass(frozen=True)
class Section:
    title: str
    note: str
    rows: list[Row]
    draw: Callable[[Path], str] | None = None  # draws a plot beside the given page, and gives its Markdown


def _figure(row: Row) -> str:
    return f"{row.value:,.0f} {row.unit}" if row.value >= 100 else f"{row.value:.3g} {row.unit}"


def format_table(section: Section, targets: bool = True) -> str:
    """The manual leaves the targets out."""
    columns = ["Work", "Measured", "Beside", "Ratio", *["Target"] * targets]
    table = [columns]
    for row in section.rows:
        beside, ratio = (
            (f"{row.beside.work}: {_figure(row.beside)}", f"{row.judged:#.3g}".rstrip(".")) if row.beside else ("", "")
        )
        table.append([row.work, _figure(row), beside, ratio, row.verdict][: len(columns)])
    head, *lines = (f"| {' | '.join(cells)} |" for cells in table)
    return "\n".join([f"### {section.title}", "", section.note, "", head, "|---" * len(columns) + "|", *lines]) + "\n"
