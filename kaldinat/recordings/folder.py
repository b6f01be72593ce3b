"""A folder of recordings, each beside its transcript, in the segmentation of Montreal Forced Aligner."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.audio_blocks import AUDIO_SUFFIXES
from kaldinat.formats.text import read_lines
from kaldinat.formats.textgrid import read_tiers
from kaldinat.log import logger
from kaldinat.options import option

_TRANSCRIPT_SUFFIXES = (".lab", ".txt", ".textgrid")
_OUR_TIERS = ("words", "phones", "notes")


@dataclass(frozen=True)
class CorpusOptions:
    speaker_characters: int = option(
        0, "The speaker is this many characters at the start of a file's name; 0 takes its folder", minimum=0
    )


@dataclass(frozen=True)
class Turn:
    """What one speaker says in a stretch of a recording."""

    speaker: str
    text: str
    start: float = 0.0
    end: float | None = None  # of the recording
    side: int | None = None  # the channel, if the recording is in stereo


@dataclass(frozen=True)
class Recording:
    name: str  # its path within the corpus, without the suffix
    audio: Path
    transcript: Path | None
    speaker: str  # unless its tiers name others

    def turns(self) -> list[Turn]:
        if self.transcript is None:
            raise UtteranceError("it has no transcript; put a .lab, .txt or .TextGrid of the same name beside it")
        try:
            if self.transcript.suffix.lower() == ".textgrid":
                turns = self._tiers(self.transcript)
            else:
                turns = [Turn(self.speaker, " ".join(read_lines(self.transcript)))]
        except (KaldinatError, OSError) as error:
            raise UtteranceError(str(error)) from None
        if not any(turn.text.strip() for turn in turns):
            raise UtteranceError(
                f"{self.transcript} has no text; write what is said, in a TextGrid on a speaker's tier"
            )
        return turns

    def _tiers(self, path: Path) -> list[Turn]:
        """As in MFA, the first half of the tiers are on the left of a stereo recording."""
        tiers = {
            name: intervals
            for name, intervals in read_tiers(path).items()
            if name.lower().rpartition(" - ")[2] not in _OUR_TIERS
        }
        paired = len(tiers) % 2 == 0
        return [
            Turn(name.strip() or self.speaker, label, max(start, 0), end, 2 * number // len(tiers) if paired else None)
            for number, (name, intervals) in enumerate(tiers.items())
            for start, end, label in intervals
        ]


def find_recordings(folder: Path, options: CorpusOptions = CorpusOptions()) -> list[Recording]:
    """In the order of their names."""
    if not folder.is_dir():
        raise KaldinatError(f"{folder} is not a folder: give the folder of the recordings, and check the order")
    by_name: dict[str, dict[str, Path]] = {}
    for path in _files(folder, set()):
        by_name.setdefault(path.relative_to(folder).with_suffix("").as_posix(), {})[path.suffix.lower()] = path
    recordings = []
    for name, paths in sorted(by_name.items()):
        audio, texts = (
            [paths[each] for each in kind if each in paths] for kind in (AUDIO_SUFFIXES, _TRANSCRIPT_SUFFIXES)
        )
        if len(audio) > 1:
            logger.warning("%s is left out, as %s has the same name", audio[1], audio[0].name)
        if audio:
            speaker = audio[0].stem[: options.speaker_characters] or Path(os.path.abspath(audio[0])).parent.name
            recordings.append(Recording(name, audio[0], next(iter(texts), None), speaker or "speaker"))
    if not recordings:
        raise KaldinatError(
            f"There is no audio in {folder}: give a folder with files such as .wav, .flac, .mp3 or .m4a"
        )
    return recordings


def _files(folder: Path, above: set[Path]) -> Iterator[Path]:
    """Links are followed, but not in circles. Hidden names, such as the ._ files of macOS, are left out."""
    if (real := folder.resolve()) not in above:
        for path in sorted(folder.iterdir()):
            if not path.name.startswith(".") and not (path.name == "review" and (folder / "review.html").is_file()):
                yield from _files(path, above | {real}) if path.is_dir() else [path]
