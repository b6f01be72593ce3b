"""A folder of recordings, each beside its transcript, in the layout of Montreal Forced Aligner."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.audio_blocks import AUDIO_SUFFIXES
from kaldinat.formats.encodings import decoded
from kaldinat.formats.text import composed
from kaldinat.formats.textgrid import Interval, read_tiers
from kaldinat.log import logger
from kaldinat.options import option
from kaldinat.recordings.text import KnownWords

_TRANSCRIPT_SUFFIXES = (".lab", ".txt", ".textgrid")
_OUR_TIERS = ("words", "phones", "notes")
_MOST_WORDS_A_SECOND = 40  # over ten times the usual rate, which leaves room for a transcript of a longer recording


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

    def turns(self, known: KnownWords) -> list[Turn]:
        """A transcript that is not Unicode is read in the encoding that gives the most `known` words."""
        path = self.transcript
        if path is None:
            raise UtteranceError("it has no transcript; put a .lab, .txt or .TextGrid of the same name beside it")
        try:
            if path.suffix.lower() == ".textgrid":
                turns = self._of_tiers(read_tiers(path, known.count_known))
            else:
                turns = [Turn(self.speaker, decoded(path.read_bytes(), path, known.count_known))]
        except (KaldinatError, OSError) as error:
            raise UtteranceError(str(error)) from None
        if not any(turn.text.strip() for turn in turns):
            raise UtteranceError(
                f"{path} has no text; write what is said. "
                "In a TextGrid, tiers of points and those named notes or phones do not count"
            )
        lasting = [turn for turn in turns if turn.end is None or turn.end > turn.start]
        if not lasting:
            raise UtteranceError(f"the intervals of {path} have no length, or lie before 0 s; correct their times")
        if len(lasting) < len(turns):
            logger.warning("%s has intervals that have no length, or lie before 0 s. They are left out", path)
        return lasting

    def _of_tiers(self, tiers: dict[str, list[Interval]]) -> list[Turn]:
        """As in MFA, the first half of the tiers are on the left of a stereo recording."""
        parts = {name: name.strip().rpartition(" - ") for name in tiers}
        spoken = [(name, tiers[name]) for name, (_, _, kind) in parts.items() if kind.lower() not in _OUR_TIERS]
        if not any(intervals for _, intervals in spoken):  # then the text can only be on tiers of words
            spoken = [(speaker, tiers[name]) for name, (speaker, _, kind) in parts.items() if kind.lower() == "words"]
        paired = len(spoken) % 2 == 0
        return [
            Turn(name.strip() or self.speaker, label, max(start, 0), end, 2 * number // len(spoken) if paired else None)
            for number, (name, intervals) in enumerate(spoken)
            for start, end, label in intervals
        ]


def excess_of_words(count: int, seconds: float) -> str:
    """The fault, if so many words cannot be said in this time."""
    if count <= 1 + _MOST_WORDS_A_SECOND * seconds:
        return ""
    return f"its {count} words do not fit into its {seconds:.2f} s; check that text and audio belong together"


def find_audio(folder: Path) -> list[Path]:
    """In the order of their names."""
    return _audio_among(_all_files(folder), folder)


def find_recordings(folder: Path, options: CorpusOptions = CorpusOptions()) -> list[Recording]:
    """In the order of their names."""
    files = _all_files(folder)
    transcripts: dict[str, Path] = {}
    for path in _best_first(files, _TRANSCRIPT_SUFFIXES):
        transcripts.setdefault(str(path.with_suffix("")), path)
    sounds = _audio_among(files, folder)
    taken = {str(path.with_suffix("")) for path in sounds}
    # A name may differ in what cannot be seen: macOS decomposes accents, and it and Windows ignore case.
    alike = {composed(stem).casefold(): path for stem, path in reversed(transcripts.items()) if stem not in taken}
    recordings: dict[str, Recording] = {}
    for audio in _best_first(sounds, AUDIO_SUFFIXES):
        name = audio.relative_to(folder).with_suffix("").as_posix()
        if name in recordings:
            logger.warning("%s is left out, as %s has the same name", audio, recordings[name].audio.name)
            continue
        stem = str(audio.with_suffix(""))
        speaker = composed(audio.stem)[: options.speaker_characters] or Path(os.path.abspath(audio)).parent.name
        transcript = transcripts.get(stem) or alike.get(composed(stem).casefold())
        recordings[name] = Recording(name, audio, transcript, composed(speaker) or "speaker")
    return [recordings[name] for name in sorted(recordings)]


def _best_first(files: list[Path], suffixes: tuple[str, ...]) -> list[Path]:
    chosen = (path for path in files if path.suffix.lower() in suffixes)
    return sorted(chosen, key=lambda path: suffixes.index(path.suffix.lower()))


def _audio_among(files: list[Path], folder: Path) -> list[Path]:
    if sounds := [path for path in files if path.suffix.lower() in AUDIO_SUFFIXES]:
        return sounds
    raise KaldinatError(f"There is no audio in {folder}: give a folder with files such as .wav, .flac, .mp3 or .m4a")


def _all_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise KaldinatError(f"{folder} is not a folder: give the folder of the recordings, and check the order")
    return list(_files(folder, set()))


def _files(folder: Path, above: set[Path]) -> Iterator[Path]:
    """Links are followed, but not in circles. Hidden names, such as the ._ files of macOS, are left out."""
    if (real := folder.resolve()) not in above:
        for path in sorted(folder.iterdir()):
            if not path.name.startswith(".") and not (path.name == "review" and (folder / "review.html").is_file()):
                yield from _files(path, above | {real}) if path.is_dir() else [path]
