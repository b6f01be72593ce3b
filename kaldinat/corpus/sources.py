"""Folders of noise recordings, and tables of filters."""

import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.corpus.mixing import design_filter, resample
from kaldinat.errors import KaldinatError
from kaldinat.formats.audio import read_audio
from kaldinat.formats.spreadsheet import read_rows
from kaldinat.formats.streams import Name
from kaldinat.formats.text import read_lines

_AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".sph", ".aif", ".aiff")


class NoiseFolder:
    """A noise is named by its path in the folder, with no suffix and with _ for slashes and spaces."""

    KIND = "noise"

    def __init__(self, folder: Path | None) -> None:
        self._paths: dict[str, Name] = {}
        self.samples = lru_cache(maxsize=16)(self._read)
        if folder is None:
            return
        for path in sorted(folder.rglob("*")):
            if path.suffix.lower() in _AUDIO_SUFFIXES and not path.name.startswith("."):
                name = "_".join(str(path.relative_to(folder).with_suffix("")).replace("/", " ").split())
                if self._paths.setdefault(name, path) != path:
                    raise KaldinatError(f"{self._paths[name]} and {path} are both the {self.KIND} {name}: rename one")
        if not self._paths:
            raise KaldinatError(
                f"There is no {self.KIND} in {folder}: give a folder of {', '.join(_AUDIO_SUFFIXES)} files"
            )

    @property
    def names(self) -> list[str]:
        return list(self._paths)

    def _read(self, name: str, rate: int) -> Floats:
        """The first channel, at `rate`."""
        try:
            audio = read_audio(self._paths[name])
        except KaldinatError as error:  # the fault is no one utterance's
            raise KaldinatError(f"Cannot use the {self.KIND} {self._paths[name]}: {error}") from None
        samples = audio.samples[:, 0]
        if not samples.any():
            raise KaldinatError(f"The {self.KIND} {self._paths[name]} is empty or silent: remove it")
        return resample(samples, audio.rate, rate)


class Rooms(NoiseFolder):
    """Impulse responses, from a folder or from the rir_list of Kaldi's steps/data/reverberate_data_dir.py."""

    KIND = "room"

    def __init__(self, place: Path | None) -> None:
        listed = place is not None and place.is_file()
        super().__init__(None if listed else place)
        self.weights = dict.fromkeys(self._paths, 1.0)
        if place and listed:
            self._read_list(place)

    def _read_list(self, path: Path) -> None:
        """Lines of `--rir-id ID [--name value]... FILE`. The rest share the probability that is left."""
        stated = {}
        for number, line in enumerate(read_lines(path), 1):
            flags = {}
            rest = line.strip()
            while flag := re.match(r"--([\w-]+)[= ]\s*(\S+)\s*", rest):
                flags[flag[1]] = flag[2]
                rest = rest[flag.end() :]
            if line.strip():
                name = flags.get("rir-id", "")
                if not (name and rest) or name in self._paths:
                    raise KaldinatError(f"{path}, line {number}: write --rir-id with a new name, and then the file")
                self._paths[name] = _located(rest.strip("\"'"), path)
                if "probability" in flags:
                    stated[name] = max(0.0, float(_numbers(flags["probability"], f"{path}, line {number}")[0]))
        left = max(0.0, 1 - sum(stated.values())) / max(1, len(self._paths) - len(stated))
        self.weights = {name: stated.get(name, left) for name in self._paths}
        if not sum(self.weights.values()) > 0:
            raise KaldinatError(f"{path} has no room to choose: list some, with probabilities above 0")


def _located(name: str, listing: Path) -> Name:
    """Kaldi's lists name files from the folder that the corpus was unpacked in, which need not be the current one."""
    candidates = (folder / name for folder in (Path(), *listing.resolve().parents))
    return next(filter(Path.is_file, candidates), name)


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
    if len(cells) == 1 or re.search(r"\s[-+]?[\d.]+\s", cells[0]):  # typed, with spaces between the numbers
        name, *rest = " ".join(cells).split()
    else:
        name = "_".join(cells[0].split())
        rest = [re.sub(r",(?=\d\d?$)", ".", cell) for cell in cells[1:]]
    return name, " ".join(rest).replace("−", "-")


def _numbers(text: str, where: str) -> Floats:
    with suppress(ValueError):
        numbers = np.array(text.split(), np.float64)
        if len(numbers) and np.isfinite(numbers).all():
            return numbers
    raise KaldinatError(f"{where}: expected numbers after the first word but found {text[:40]!r}; correct it")
