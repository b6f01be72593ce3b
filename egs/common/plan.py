"""A mixing plan: a table with one row for each utterance of each set. README.md describes the columns."""

import math
from dataclasses import dataclass
from pathlib import Path

from kaldinat.errors import KaldinatError

_REQUIRED = {"set", "utterance", "speaker", "source"}
_OPTIONAL = {"noises", "snrs_db", "offset", "microphone", "room"}


@dataclass(frozen=True)
class Mix:
    set: str
    utterance: str
    speaker: str
    source: str
    noises: tuple[tuple[str, float], ...] = ()  # names and SNRs in dB, in the order of their turns
    offset: int = 0
    microphone: str = ""
    room: str = ""

    @property
    def environment(self) -> str:
        noise = "changing" if len(self.noises) > 1 else self.noises[0][0] if self.noises else "clean"
        return "+".join(filter(None, (noise, self.microphone, self.room)))


def _parse(header: list[str], line: str) -> Mix:
    cells = {name: cell for name, cell in zip(header, line.split(), strict=True) if cell != "-"}
    names, levels = (cells.pop(column).split(",") if column in cells else [] for column in ("noises", "snrs_db"))
    snrs = [float(level) for level in levels]
    if not all(map(math.isfinite, snrs)) or not cells.keys() >= _REQUIRED or "/" in cells["set"] + cells["utterance"]:
        raise ValueError(line)
    offset = int(cells.pop("offset", 0))
    return Mix(noises=tuple(zip(names, snrs, strict=True)), offset=offset, **cells)


def read_plan(path: Path) -> list[Mix]:
    first, *lines = path.read_text().splitlines() or [""]
    header = first.split()
    if not _REQUIRED <= set(header) <= _REQUIRED | _OPTIONAL or not lines:
        raise KaldinatError(
            f"{path} is no plan: give rows under the columns {', '.join(sorted(_REQUIRED))} "
            f"and any of {', '.join(sorted(_OPTIONAL))}"
        )
    mixes: dict[tuple[str, str], Mix] = {}
    for number, line in enumerate(lines, 2):
        try:
            mix = _parse(header, line)
        except ValueError:
            raise KaldinatError(
                f"{path}, line {number}: give {len(header)} cells, with ids that have no slash, "
                "a whole offset and one SNR for each noise"
            ) from None
        if mixes.setdefault((mix.set, mix.utterance), mix) is not mix:
            raise KaldinatError(f"{path}, line {number}: {mix.set} has {mix.utterance} already; rename or remove one")
    return list(mixes.values())
