"""Folders of noise recordings, and tables of filters."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.corpus.mixing import design_filter, resample
from kaldinat.errors import KaldinatError
from kaldinat.formats.audio import read_audio
from kaldinat.formats.spreadsheet import read_rows

_AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph", ".aif", ".aiff")


class NoiseFolder:
    """A noise is named by its path in the folder, with no suffix and with _ for slashes and spaces."""

    def __init__(self, folder: Path | None) -> None:
        self._paths: dict[str, Path] = {}
        self.samples = lru_cache(maxsize=16)(self._read)
        if folder is None:
            return
        for path in sorted(folder.rglob("*")):
            if path.suffix.lower() in _AUDIO_SUFFIXES and not path.name.startswith("."):
                name = "_".join(str(path.relative_to(folder).with_suffix("")).replace("/", " ").split())
                if self._paths.setdefault(name, path) != path:
                    raise KaldinatError(f"{self._paths[name]} and {path} are both the noise {name}: rename one")
        if not self._paths:
            raise KaldinatError(f"There is no noise in {folder}: give a folder of {', '.join(_AUDIO_SUFFIXES)} files")

    @property
    def names(self) -> list[str]:
        return list(self._paths)

    def _read(self, name: str, rate: int) -> Floats:
        """The first channel, at `rate`."""
        try:
            audio = read_audio(self._paths[name])
        except KaldinatError as error:  # the fault is no one utterance's
            raise KaldinatError(f"Cannot use the noise {self._paths[name]}: {error}") from None
        samples = audio.samples[:, 0]
        if not samples.any():
            raise KaldinatError(f"The noise {self._paths[name]} is empty or silent: remove it")
        return resample(samples, audio.rate, rate)


class FilterTable:
    """A header of one word and rising frequencies in Hz, then for each filter its name and gains in dB."""

    def __init__(self, path: Path | None) -> None:
        self._gains: dict[str, Floats] = {}
        self.taps = lru_cache(maxsize=256)(self._design)
        if path is None:
            return
        rows = [(f"{path}, line {number}", *_name_and_rest(cells)) for number, cells in read_rows(path)]
        if len(rows) < 2:
            raise KaldinatError(f"{path} has no filter: write a header of frequencies, then a name and gains a line")
        where, corner, header = rows[0]
        if len(header.split()) + 1 == len(rows[1][2].split()) and re.fullmatch(r"[\d.]+", corner):  # it was left empty
            header = f"{corner} {header}"
        self._frequencies = _numbers(header, where)
        if self._frequencies[0] < 0 or (np.diff(self._frequencies) <= 0).any():
            raise KaldinatError(f"{where}: the header must be one word, then rising frequencies in Hz; correct it")
        for where, name, rest in rows[1:]:
            gains = _numbers(rest, where)
            if len(gains) != len(self._frequencies) or gains.max() > 200 or name in self._gains:
                raise KaldinatError(f"{where}: give a new name and {len(self._frequencies)} gains of at most 200 dB")
            self._gains[name] = gains

    @property
    def names(self) -> list[str]:
        return list(self._gains)

    def _design(self, name: str, rate: int) -> Floats:
        return design_filter(self._frequencies, self._gains[name], rate)


def _name_and_rest(cells: list[str]) -> tuple[str, str]:
    """A spreadsheet's cells may have spaces in a name, and decimal commas."""
    typed = len(cells) == 1 or re.search(r"\s[-+]?[\d.]+\s", cells[0])
    name, *rest = " ".join(cells).split() if typed else ["_".join(cells[0].split()), *cells[1:]]
    if not typed:
        rest = [re.sub(r",(?=\d\d?$)", ".", cell) for cell in rest]
    return name, " ".join(rest).replace("−", "-")


def _numbers(text: str, where: str) -> Floats:
    try:
        numbers = np.array(text.split(), np.float64)
        if len(numbers) and np.isfinite(numbers).all():
            return numbers
    except ValueError:
        pass
    raise KaldinatError(f"{where}: expected numbers after the first word but found {text[:40]!r}; correct it")
