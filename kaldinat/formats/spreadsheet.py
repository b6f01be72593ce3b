"""Tables of words and numbers, as they are typed or as a spreadsheet saves them."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from kaldinat.formats.streams import Name
from kaldinat.formats.text import read_lines


def separator_of(lines: Sequence[str]) -> str:
    """The comma or semicolon, if nearly every line has one right after its first cell, and otherwise a tab."""
    filled = [line for line in lines if line.strip()]
    for mark in "" if all("\t" in line for line in filled) else ";,":
        first_cell = re.compile(rf'(?:"(?:[^"]|"")*"|[^"\t{mark}]*){mark}')
        by_word = sum(mark in line.split()[0] for line in filled)
        if by_word > len(filled) / 4 and sum(bool(first_cell.match(line)) for line in filled) >= 0.9 * len(filled):
            return mark
    return "\t"


def read_rows(name: Name) -> list[tuple[int, list[str]]]:
    """The number and the cells of each line that has any. A line with only spaces between its words is one cell."""
    lines = read_lines(name)
    if stated := lines and re.fullmatch("sep=([,;\t])", lines[0]):  # Excel's hint
        lines[0] = ""
    mark = stated[1] if stated else separator_of(lines)
    return [(number, cells) for number, line in enumerate(lines, 1) if (cells := _cells(line, mark))]


def _cells(line: str, mark: str) -> list[str]:
    cells = map(_unquoted, line.split(mark)) if mark == "\t" else next(csv.reader([line], delimiter=mark))
    return [cell.strip() for cell in cells if cell.strip()]


def _unquoted(cell: str) -> str:
    """Between tabs a spreadsheet quotes only some cells, and a quote may also belong to a word or a phone."""
    return cell[1:-1].replace('""', '"') if re.fullmatch(r'"(?:[^"]|"")+"', cell) else cell


def one_line(text: str) -> str:
    """With tabs and line ends spelled out, so that it stays in its cell and apart from other texts."""
    return text.translate({9: "\\t", 10: "\\n", 13: "\\r"})


def table_text(rows: Iterable[Sequence[str | float | None]]) -> str:
    """With tabs. A cell that a spreadsheet would run as a formula gets an apostrophe before it."""

    def cell(value: str | float | None) -> str:
        if isinstance(value, str):
            prefix = "'" if value.lstrip().startswith(("=", "+", "-", "@")) else ""
            return prefix + one_line(value)
        return "" if value is None else f"{value:.10g}"

    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()
