"""One speaker's audio as features, from which pieces of about an utterance's length are cut."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.steadying import SteadiedStatics
from kaldinat.directories.features import subtracted_mean
from kaldinat.enhancement.snr import speech_snr
from kaldinat.errors import UtteranceError
from kaldinat.formats.audio_blocks import read_blocks
from kaldinat.formats.lexicon import without_position
from kaldinat.formats.textgrid import Interval
from kaldinat.passes.adaptation import Ready, Speech
from kaldinat.recordings.model import Model
from kaldinat.recordings.transcript import Transcript, Word
from kaldinat.search.ctm import Span
from kaldinat.training.speaker_adaptation import EarlyPass

LONG_FRAMES = 3000  # more are cut into pieces, each with a distortion of its own
PIECE_FRAMES = 400, 1200
_PAUSE_FRAMES = 30


@dataclass(frozen=True, eq=False)
class Passage:
    """A recording, or a turn in one."""

    statics: Floats  # (frames, statics), before any normalisation
    duration: float  # of the recording
    start: float = 0.0  # seconds into it
    text: str = ""

    @classmethod
    def of_blocks(cls, model: Model, rate: int, blocks: Iterable[Floats], side: int | None = None) -> "Passage":
        """Channels are mixed, unless there are two and one `side` is asked for."""
        lengths = []

        def mono(block: Floats) -> Floats:
            lengths.append(len(block))
            return mixed_down(block, side)

        return cls(model.statics(map(mono, blocks), rate), sum(lengths) / rate)

    @classmethod
    def of_file(cls, model: Model, path: Path, side: int | None = None) -> "Passage":
        return cls.of_blocks(model, *read_blocks(path), side)

    def turn(self, start: float, end: float | None, text: str, frame_shift: float) -> "Passage":
        first, last = round(start / frame_shift), None if end is None else round(end / frame_shift)
        return Passage(self.statics[first:last].copy(), self.duration, first * frame_shift, text)


def mixed_down(block: Floats, side: int | None = None) -> Floats:
    return np.asarray(block[:, side] if side is not None and block.shape[1] == 2 else block.mean(axis=1))


class Piece(NamedTuple):
    passage: int
    first: int  # frames within it
    last: int
    words: tuple[int, ...] = ()


class Speaker:
    """The passages share their mean and the speaker's transform."""

    def __init__(self, model: Model, passages: Sequence[Passage]) -> None:
        self.model, self.passages, self.pieces = model, passages, dict[str, Piece]()
        sums = sum(np.append(each.statics.sum(axis=0, dtype=float), len(each.statics) + 1e-9) for each in passages)
        self._mean = subtracted_mean(np.atleast_2d(sums), model.system.front_end.cmvn)
        self._statics = SteadiedStatics(model.system.steadier, self.normalised)
        self.unadapted = model.adaptation.unadapted(Speech({}, self._statics))

    def key(self, piece: Piece) -> str:
        """The name under which an `Adapted` gives the piece's features."""
        self.pieces[key := f"{piece.passage:07}-{piece.first:09}-{piece.last}"] = piece
        return key

    def whole(self, passage: int) -> Piece:
        return Piece(passage, 0, len(self.passages[passage].statics))

    def adapted(self, pieces: Iterable[Piece], search: EarlyPass, fmllr_passes: int) -> Iterator[Ready]:
        keys = [self.key(piece) for piece in pieces]
        speech = Speech(dict.fromkeys(keys, ""), self._statics)
        return self.model.adaptation.adapted(speech, keys, search, fmllr_passes)

    def cut_at_pauses(self, piece: Piece, longest: int = LONG_FRAMES) -> list[Piece]:
        """In the middle of the quietest stretches, if it is longer than that."""
        mfcc, (least, most), pieces = self.model.mfcc, PIECE_FRAMES, list[Piece]()
        levels = self.passages[piece.passage].statics[:, mfcc.num_ceps - 1 if mfcc.htk_compat else 0]
        while piece.last - piece.first > (least + most if pieces else longest):
            sums = np.convolve(levels[piece.first + least : piece.first + most], np.ones(_PAUSE_FRAMES), "valid")
            cut = piece.first + least + int(sums.argmin()) + _PAUSE_FRAMES // 2
            pieces.append(piece._replace(last=cut))
            piece = piece._replace(first=cut)
        return [*pieces, piece]

    def interval(self, piece: Piece, start: int, frames: int, label: str) -> Interval:
        """Of frames that count from the piece's first."""
        passage, shift = self.passages[piece.passage], self.model.frame_shift
        first, last = (passage.start + (piece.first + frame) * shift for frame in (start, start + frames))
        return Interval(round(first, 4), round(min(last, passage.duration), 4), label)

    def word(self, piece: Piece, span: Span, text: str, confidence: float, phones: Iterable[Span]) -> Word:
        """`phones` are all of the piece's."""
        own = (
            self.interval(piece, start, frames, without_position(self.model.phone_names[label]))
            for label, start, frames in phones
            if span.start <= start < span.end
        )
        start, end, _ = self.interval(piece, span.start, span.frames, text)
        return Word(text, start, end, round(float(confidence), 3), tuple(own))

    def transcript(self, piece: Piece, words: Iterable[Word], score: float, distortion: Distortion) -> Transcript:
        duration, system = self.passages[piece.passage].duration, self.model.system
        t60 = self._statics.t60(self.key(piece)) if system.basis and system.options.dereverberate else None
        return Transcript(tuple(words), duration, score, self._snr(piece, distortion), t60)

    def _snr(self, piece: Piece, distortion: Distortion) -> float | None:
        front_end = self.model.system.front_end
        if front_end.basis is None:
            return None
        noise, mean = distortion.noise_mean.copy(), front_end.cepstra(self._mean)
        noise[: len(mean)] += mean
        cepstra = front_end.cepstra(self.passages[piece.passage].statics[piece.first : piece.last])
        return speech_snr(cepstra, replace(distortion, noise_mean=noise), front_end.basis, self.model.mfcc)

    def normalised(self, key: str) -> Floats:
        passage, first, last, _ = self.pieces[key]
        if not len(statics := self.passages[passage].statics[first:last]):
            raise UtteranceError("it has less audio than one frame; check the audio, and any times in the transcript")
        return np.asarray(statics - self._mean)
