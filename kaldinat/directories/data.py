"""Kaldi's data directories. Each file is read when it is first needed, and need not be sorted."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path

from kaldinat.arrays import Floats
from kaldinat.directories.files import digest
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.codecs import DOUBLE_MATRIX, MATRIX
from kaldinat.formats.spreadsheet import separator_of
from kaldinat.formats.tables import read_entry
from kaldinat.formats.text import OnFault, read_keyed, refuse, write_keyed
from kaldinat.log import logger

SYNTHETIC = "SYNTHETIC.txt"  # marks a folder of speech that no person spoke, and travels with it


@dataclass(frozen=True)
class Segment:
    recording: str
    start: float = 0.0  # seconds
    end: float | None = None  # None is the end of the recording
    channel: int | None = None


class DataDir:
    def __init__(self, path: Path | str, on_fault: OnFault = refuse) -> None:
        self.path = Path(path)
        self._on_fault = on_fault
        if not self.path.is_dir():
            raise KaldinatError(f"{path} is not a directory: give a data directory, with wav.scp or feats.scp")

    def has(self, name: str) -> bool:
        return (self.path / name).exists()

    def _read(self, name: str, remedy: str = "add it") -> dict[str, str]:
        if not self.has(name):
            raise KaldinatError(f"{self.path} has no {name}: {remedy}")
        table = read_keyed(self.path / name, self._on_fault)
        mark = separator_of(list(table)[:100])
        # The ids themselves may have commas, so the table must also look misread.
        if mark != "\t" and (table.keys().isdisjoint(self.utt2spk) if name == "text" else not all(table.values())):
            raise KaldinatError(f"{self.path / name} has {mark!r} between its columns: save it with tabs, not commas")
        return table

    @cached_property
    def utt2spk(self) -> dict[str, str]:
        """Sorted by utterance, in the byte order that Kaldi uses."""
        if self.has("utt2spk"):
            speakers = self._read("utt2spk")
        elif self.has("spk2utt"):
            speakers = {key: speaker for speaker, keys in self._read("spk2utt").items() for key in keys.split()}
        else:
            speakers = {key: key for key in (self.segments if self.has("wav.scp") else self.feats_scp)}
            logger.warning("%s has no utt2spk: each utterance is its own speaker", self.path)
        for key in [key for key, speaker in speakers.items() if len(speaker.split()) != 1]:
            self._on_fault(f"{self.path / 'utt2spk'}: the line of {key} does not name one speaker; correct it")
            del speakers[key]
        if not speakers:
            raise KaldinatError(f"{self.path} has no utterances: list them in utt2spk")
        return dict(sorted(speakers.items()))

    @cached_property
    def utterances(self) -> list[str]:
        return list(self.utt2spk)

    @cached_property
    def spk2utt(self) -> dict[str, list[str]]:
        """Derived from utt2spk, with the speakers in the order of their first utterances."""
        return by_speaker(self.utt2spk)

    @cached_property
    def text(self) -> dict[str, list[str]] | None:
        """Without the marks of a sentence's ends, which Sphinx's transcripts have."""
        if not self.has("text"):
            return None
        lines = sorted(self._read("text").items())
        return {key: [word for word in line.split() if word not in ("<s>", "</s>")] for key, line in lines}

    @cached_property
    def wav_scp(self) -> dict[str, str]:
        return self._read("wav.scp", "list each recording's id and file or pipe in it")

    @cached_property
    def feats_scp(self) -> dict[str, str]:
        return self._read("feats.scp", f"run kaldinat make-mfcc {self.path}")

    @cached_property
    def cmvn_scp(self) -> dict[str, str]:
        return self._read("cmvn.scp") if self.has("cmvn.scp") else {}

    @cached_property
    def segments(self) -> dict[str, Segment]:
        """Without a `segments` file, each recording is one utterance."""
        if not self.has("segments"):
            return {key: Segment(key) for key in self.wav_scp}
        segments = {}
        for key, line in self._read("segments").items():
            try:
                segments[key] = _parse_segment(line)
            except ValueError:
                self._on_fault(
                    f"{self.path / 'segments'}: cannot use {line!r} for {key}; "
                    "give the recording, the start in seconds, and a later end or -1"
                )
        return segments

    def split(self, job: int, count: int, by_speaker: bool = False) -> list[str]:
        """The utterances of job number `job`, from 1, as utils/split_data.sh gives them (with --per-utt by default)."""
        if not by_speaker:
            size, rest = divmod(len(self.utterances), count)
            start, stop = (size * index + min(index, rest) for index in (job - 1, job))
            return self.utterances[start:stop]
        groups = list(self.spk2utt.values())
        bounds = _balanced_bounds([len(group) for group in groups], count)
        return sorted(key for group in groups[bounds[job - 1] : bounds[job]] for key in group)

    def static_features(self, key: str) -> Floats:
        """(frames, statics) as stored, before any mean normalisation."""
        if key not in self.feats_scp:
            raise UtteranceError(f"it is not in {self.path / 'feats.scp'}; make its features")
        ours = re.fullmatch(r"(.*/feats\.\d+\.\w+\.ark):\d+", self.feats_scp[key])
        if ours and not os.path.exists(ours[1]):
            raise KaldinatError(f"{ours[1]} has moved, or was made again: run kaldinat make-mfcc {self.path}")
        return read_entry(key, self.feats_scp[key], MATRIX)

    def digest(self) -> str:
        """It changes with the lists and the features. Only the start of each archive is read."""
        archives = sorted({place.rpartition(":")[0] or place for place in self.feats_scp.values()})[:200]
        lists = (self.path / name for name in ("feats.scp", "cmvn.scp", "text", "utt2spk", "spk2utt"))
        return digest(lists) + digest(map(Path, archives), 1 << 16)

    def cmvn_stats(self, speaker: str) -> Floats | None:
        """(2, statics + 1) in Kaldi's layout, or None if cmvn.scp lacks the speaker."""
        return read_entry(speaker, self.cmvn_scp[speaker], DOUBLE_MATRIX) if speaker in self.cmvn_scp else None


def speaker_groups(data: DataDir, keys: Sequence[str]) -> dict[str, list[str]]:
    """These utterances by their speakers, sorted."""
    return by_speaker({key: data.utt2spk[key] for key in keys})


def write_data_dir(path: Path, utt2spk: Mapping[str, str], text: Mapping[str, Sequence[str]] | None = None) -> None:
    """Writes utt2spk, spk2utt and, for the utterances that have one, their transcripts."""
    path.mkdir(parents=True, exist_ok=True)
    write_keyed(path / "utt2spk", utt2spk)
    write_keyed(path / "spk2utt", {speaker: " ".join(keys) for speaker, keys in by_speaker(utt2spk).items()})
    if text is not None:
        write_keyed(path / "text", {key: " ".join(words) for key, words in text.items() if key in utt2spk})


def _balanced_bounds(sizes: Sequence[int], count: int) -> list[int]:
    """Where each of `count` runs of speakers starts, and the last ends.

    Kaldi's steps pair ali.N.gz with their own split N, so the start and the order of the moves must be Kaldi's.
    """
    before = [0, *accumulate(sizes)]
    bounds = [-(-len(sizes) * index // count) for index in range(count + 1)]
    # Each job in turn offers its last speaker to the next job, then its first to the previous one.
    moves = [(edge, step) for job in range(count) for edge, step in ((job + 1, -1), (job, 1)) if 0 < edge < count]
    previous = None
    while bounds != previous:
        previous = bounds.copy()
        for edge, step in moves:
            low, now, high = bounds[edge - 1 : edge + 2]
            ends = before[low] + before[high]
            if low <= now + step <= high and abs(2 * before[now + step] - ends) < abs(2 * before[now] - ends):
                bounds[edge] += step
    return bounds


def by_speaker(utt2spk: Mapping[str, str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for key, speaker in sorted(utt2spk.items()):
        groups.setdefault(speaker, []).append(key)
    return groups


def _parse_segment(line: str) -> Segment:
    recording, first, last, *rest = line.split()
    start, end = map(float, (first, last))
    channel = int(rest[0]) if rest else None
    if len(rest) > 1 or (channel or 0) < 0 or not (0 <= start < 1e9 and (start < end < 1e9 or end == -1)):
        raise ValueError(line)
    return Segment(recording, start, None if end == -1 else end, channel)
