"""What alignment and recognition give: words and phones with their times."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from kaldinat.formats.text import distinct
from kaldinat.formats.textgrid import Interval, write_tiers


@dataclass(frozen=True)
class Word:
    """A word of a `Transcript`.

    Attributes:
        text: Its spelling.
        start: Seconds from the start of the recording.
        end: The same for its end.
        confidence: From 0 to 1. It serves for sorting, and is not a calibrated probability.
        phones: An `Interval` for each phone.

    >>> word = SpeechSystem("exp/tri").transcribe("noisy.wav").words[0]
    >>> word.start == word.phones[0].start < word.end
    True
    """

    text: str
    start: float
    end: float
    confidence: float
    phones: tuple[Interval, ...]


@dataclass(frozen=True)
class Transcript:
    """The result of `SpeechSystem.transcribe` or `SpeechSystem.align`.

    Attributes:
        words: Each `Word`, in order.
        duration: Of the recording, in seconds.
        score: From 0 to 1. After alignment, a low one says that some of the text does not fit the audio.
        snr: The estimated signal-to-noise ratio in dB, or None without compensation.
        t60: The estimated reverberation time in seconds, which is 0 where none is evident, or None.
        notes: An `Interval` for each utterance that is missing from the text or from the audio.

    >>> transcript = SpeechSystem("exp/tri").transcribe("noisy.wav")
    >>> transcript.text == " ".join(word.text for word in transcript.words)
    True
    >>> transcript.write_textgrid("noisy.TextGrid")
    """

    words: tuple[Word, ...]
    duration: float
    score: float
    snr: float | None = None
    t60: float | None = None
    notes: tuple[Interval, ...] = ()

    @property
    def text(self) -> str:
        """The words, with spaces between them."""
        return " ".join(word.text for word in self.words)

    def write_textgrid(self, path: str | os.PathLike[str]) -> None:
        """Writes a file for Praat at `path`, with the tiers words and phones, and notes if there are any."""
        write_textgrid(Path(path), {"": self})


def to_fields(transcript: Transcript) -> dict[str, Any]:
    """For JSON."""
    words = [vars(word) | {"phones": [each._asdict() for each in word.phones]} for word in transcript.words]
    return vars(transcript) | {"words": words, "notes": [each._asdict() for each in transcript.notes]}


def from_fields(fields: Mapping[str, Any]) -> Transcript:
    words = (Word(**word | {"phones": tuple(Interval(**each) for each in word["phones"])}) for word in fields["words"])
    return Transcript(**{**fields, "words": tuple(words), "notes": tuple(Interval(**each) for each in fields["notes"])})


def joined(parts: Sequence[Transcript], duration: float, notes: Sequence[Interval] = ()) -> Transcript:
    """Of stretches of one recording. The score is the lowest, and 0 if an utterance is missing."""
    words = sorted((word for part in parts for word in part.words), key=lambda word: word.start)
    notes = sorted([*notes, *(note for part in parts for note in part.notes)])
    score = 0.0 if notes else min((part.score for part in parts), default=0.0)
    return Transcript(tuple(words), duration, score, _average(parts, "snr", 1), _average(parts, "t60", 2), tuple(notes))


def _average(parts: Sequence[Transcript], figure: str, digits: int) -> float | None:
    """Over the parts that have this figure, weighted by their words."""
    known = [part for part in parts if getattr(part, figure) is not None]
    weights = [len(part.words) + 1e-3 for part in known]
    return round(fmean([getattr(part, figure) for part in known], weights), digits) if known else None


def write_textgrid(path: Path, by_speaker: Mapping[str, Transcript]) -> None:
    """Tiers are named as MFA names them."""
    tiers = {}
    for speaker, transcript in by_speaker.items():
        prefix = f"{speaker} - " * (len(by_speaker) > 1)
        tiers[f"{prefix}words"] = [Interval(word.start, word.end, word.text) for word in transcript.words]
        tiers[f"{prefix}phones"] = [phone for word in transcript.words for phone in word.phones]
        if transcript.notes:
            tiers[f"{prefix}notes"] = list(transcript.notes)
    write_tiers(path, tiers, max(transcript.duration for transcript in by_speaker.values()))


def ctm_keys(names: Sequence[str]) -> list[str]:
    """Without white space, and no two alike."""
    return distinct(["_".join(name.split()) or "_" for name in names])


def ctm_text(key: str, transcript: Transcript, channel: str = "1") -> str:
    """Lines of `key channel start duration word confidence`."""
    return "".join(
        f"{key} {channel} {word.start:.4f} {word.end - word.start:.4f} {word.text} {word.confidence:.2f}\n"
        for word in transcript.words
    )
