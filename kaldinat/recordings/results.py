"""What is written for an aligned corpus: a file for each recording, a table of them all, and the page for review."""

import heapq
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from kaldinat.formats.records import write_record
from kaldinat.formats.spreadsheet import table_text
from kaldinat.formats.streams import write_text
from kaldinat.options import option
from kaldinat.recordings.confidence import DOUBTFUL
from kaldinat.recordings.folder import Recording
from kaldinat.recordings.review import MOST_SHOWN, Shown, write_review
from kaldinat.recordings.transcript import Transcript, ctm_keys, ctm_text, joined, to_fields, write_textgrid

TABLE = "alignments.tsv"
_COLUMNS = (
    "file",
    "status",
    "score",
    "snr_db",
    "t60",
    "seconds",
    "words",
    "worst_word",
    "worst_start",
    "speakers",
    "note",
)
SUFFIXES = {"textgrid": ".TextGrid", "ctm": ".ctm", "json": ".json"}


@dataclass(frozen=True)
class FormatOptions:
    output_format: str = option("textgrid", "What is written for each recording", choices=(*SUFFIXES, "all"))

    @property
    def suffixes(self) -> list[str]:
        return [suffix for name, suffix in SUFFIXES.items() if self.output_format in (name, "all")]


class Results:
    """Only the recordings that the page will show stay in memory."""

    def __init__(self, folder: Path, recordings: Sequence[Recording]) -> None:
        self._folder = folder
        names = [each.name for each in recordings]
        stems = [each.audio.stem for each in recordings]
        self._keys = dict(zip(names, ctm_keys(stems if len(set(stems)) == len(stems) else names), strict=True))
        self.files: list[str] = []  # of the recordings
        self._rows: list[tuple[float, Sequence[str | float | None]]] = []
        self._lowest: list[tuple[float, int, Shown]] = []
        self.failures: dict[str, str] = {}
        self.doubtful = 0

    def fail(self, recording: Recording, fault: str) -> None:
        self.failures[recording.name] = fault
        self._rows.append((-1.0, (recording.name, "failed", *[None] * 8, fault)))

    def add(self, recording: Recording, by_speaker: Mapping[str, Transcript], suffixes: Sequence[str]) -> None:
        name = recording.name
        parts = list(by_speaker.values())
        whole = joined(parts, parts[0].duration)
        (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
        for suffix in suffixes:
            _write(self._folder / f"{name}{suffix}", self._keys[name], by_speaker)
            self.files.append(f"{name}{suffix}")
        worst = min(whole.words, key=lambda word: word.confidence)
        doubtful = whole.score < DOUBTFUL
        self.doubtful += doubtful
        figures = (
            whole.score,
            whole.snr,
            whole.t60,
            round(whole.duration, 2),
            len(whole.words),
            worst.text,
            worst.start,
        )
        notes = "; ".join(f"{start:.1f} s: {label.partition(':')[0]}" for start, _, label in whole.notes)
        self._rows.append(
            (whole.score, (name, "doubtful" if doubtful else "ok", *figures, ", ".join(by_speaker), notes))
        )
        keep = heapq.heappush if len(self._lowest) < MOST_SHOWN else heapq.heappushpop
        keep(self._lowest, (-whole.score, -len(self._rows), Shown(name, recording.audio, by_speaker, whole)))

    def finish(self) -> None:
        rows = [row for _, row in sorted(self._rows, key=lambda each: each[0])]
        write_text(self._folder / TABLE, table_text([_COLUMNS, *rows]))
        shown = [each for _, _, each in sorted(self._lowest, reverse=True)]
        write_review(self._folder, shown, self.failures, len(rows), self.doubtful)


def _write(path: Path, key: str, by_speaker: Mapping[str, Transcript]) -> None:
    if path.suffix == ".TextGrid":
        write_textgrid(path, by_speaker)
    elif path.suffix == ".json":
        write_record(path, {"speakers": {name: to_fields(each) for name, each in by_speaker.items()}})
    else:
        write_text(path, "".join(ctm_text(key, each, str(n)) for n, each in enumerate(by_speaker.values(), 1)))
