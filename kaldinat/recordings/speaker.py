"""One speaker's audio as features, from which segments of about an utterance's length are cut."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import starmap
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldinat.aliases import old_names
from kaldinat.arrays import Flags, Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.directories.features import dividing_deviation, subtracted_mean
from kaldinat.enhancement.snr import speech_snr
from kaldinat.errors import UtteranceError
from kaldinat.features.blocks import Frames, frames_of
from kaldinat.features.cmvn import cmvn_stats
from kaldinat.features.fine_spectra import STEPS, mel_energies
from kaldinat.features.parts import Features
from kaldinat.formats.channels import read_speech
from kaldinat.formats.lexicon import without_position
from kaldinat.formats.textgrid import Interval
from kaldinat.passes.adaptation import Ready, Speech
from kaldinat.recordings.boundaries import refine_boundaries
from kaldinat.recordings.pretrained import PretrainedModel
from kaldinat.recordings.transcript import Transcript, Word
from kaldinat.search.ctm import Span
from kaldinat.training.speaker_adaptation import Adapted, SearchOf

LONG_FRAMES = 3000  # more are cut into segments, each with a distortion of its own
SEGMENT_FRAMES = 400, 1200
_PAUSE_FRAMES = 30
TOO_SHORT = "it has less audio than one frame; check the audio, and any times in the transcript"


@dataclass(frozen=True, eq=False)
class Utterance:
    """A recording, or a turn in one."""

    frames: Frames
    duration: float  # of the recording
    first: int = 0  # frames into it
    words: tuple[str, ...] = ()

    @property
    def statics(self) -> Floats:
        return self.frames.statics

    @property
    def is_silent(self) -> Flags:
        return self.frames.is_silent

    @classmethod
    def of_blocks(cls, model: PretrainedModel, rate: int, blocks: Iterable[Floats]) -> "Utterance":
        """From blocks of one channel."""
        lengths = []

        def counted(block: Floats) -> Floats:
            lengths.append(len(block))
            return block

        frames = frames_of(map(counted, blocks), rate, model.mfcc, model.pitch, model.refines)
        return cls(frames, sum(lengths) / rate)

    @classmethod
    def of_file(cls, model: PretrainedModel, path: Path, side: int | None = None) -> "Utterance":
        return cls.of_blocks(model, *read_speech(path, side))

    def turn(self, start: float, end: float | None, words: Iterable[str], model: PretrainedModel) -> "Utterance":
        """The frames whose centres lie between these times of the recording."""

        def frame(seconds: float) -> int:
            return max(0, round((seconds - model.frame_offset) / model.frame_shift))

        frames = self.frames.cut(frame(start), None if end is None else frame(end))
        return Utterance(frames, self.duration, frame(start), tuple(words))


class TimedWord(NamedTuple):
    span: Span
    text: str
    confidence: float


class Segment(NamedTuple):
    utterance: int
    first: int  # frames within it
    last: int
    words: tuple[int, ...] = ()


class Speaker:
    """The utterances share their mean and the speaker's transform."""

    def __init__(self, model: PretrainedModel, utterances: Sequence[Utterance]) -> None:
        self.model = model
        self.utterances = utterances
        self.segments: dict[str, Segment] = {}
        has_sound = not all(each.is_silent.all() for each in utterances)
        sounds = (each.statics[~each.is_silent] if has_sound else each.statics for each in utterances)
        stats = np.atleast_2d(sum(map(cmvn_stats, sounds)))
        stats[0, -1] = max(stats[0, -1], 1)  # for a speaker with no frames
        self._mean = subtracted_mean(stats, model.system.front_end.cmvn)
        self._deviation = dividing_deviation(stats, model.system.front_end.cmvn)

    def unadapted(self) -> Adapted:
        """For a first pass."""
        return self.model.adaptation.unadapted(self.normalised)

    def key(self, segment: Segment) -> str:
        """The name under which an `Adapted` gives the segment's features."""
        self.segments[key := f"{segment.utterance:07}-{segment.first:09}-{segment.last}"] = segment
        return key

    def whole(self, utterance: int) -> Segment:
        return Segment(utterance, 0, len(self.utterances[utterance].statics))

    def sounding(self, utterance: int) -> Segment:
        """Without the digital silence at its edges, unless there is nothing else."""
        frames = np.flatnonzero(~self.utterances[utterance].is_silent)
        return Segment(utterance, int(frames[0]), int(frames[-1]) + 1) if len(frames) else self.whole(utterance)

    def adapted(self, segments: Iterable[Segment], search_of: SearchOf, fmllr_passes: int) -> Iterator[Ready]:
        keys = [self.key(segment) for segment in segments]
        speech = Speech(dict.fromkeys(keys, ""), self.normalised)
        return self.model.adaptation.adapted(speech, keys, search_of, fmllr_passes)

    def cut_at_pauses(self, segment: Segment, longest: int = LONG_FRAMES) -> list[Segment]:
        """In the middle of the quietest stretches, if it is longer than that."""
        mfcc, (least, most), segments = self.model.mfcc, SEGMENT_FRAMES, list[Segment]()
        levels = self.utterances[segment.utterance].statics[:, mfcc.num_ceps - 1 if mfcc.htk_compat else 0]
        while segment.last - segment.first > (least + most if segments else longest):
            sums = np.convolve(levels[segment.first + least : segment.first + most], np.ones(_PAUSE_FRAMES), "valid")
            cut = segment.first + least + int(sums.argmin()) + _PAUSE_FRAMES // 2
            segments.append(segment._replace(last=cut))
            segment = segment._replace(first=cut)
        return [*segments, segment]

    def seconds(self, segment: Segment, frame: float) -> float:
        """Into the recording, of the boundary before a frame that counts from the segment's first."""
        utterance = self.utterances[segment.utterance]
        frame += utterance.first + segment.first
        time = frame * self.model.frame_shift + self.model.frame_offset if frame else 0.0
        return round(min(time, utterance.duration), 4)

    def interval(self, segment: Segment, start: int, frames: int, label: str) -> Interval:
        return Interval(self.seconds(segment, start), self.seconds(segment, start + frames), label)

    def transcript(
        self,
        segment: Segment,
        words: Iterable[TimedWord],
        phones: Sequence[Span],
        score: float,
        features: Features,
        distortion: Distortion,
    ) -> Transcript:
        """`phones` are all of the segment's."""
        utterance = self.utterances[segment.utterance]
        frames = utterance.frames.cut(segment.first, segment.last)
        t60 = features.t60 if self.model.system.options.uses("dereverberation") else None
        snr, noise = self._noise(frames, distortion)
        edges = places = np.array([0, *(phone.end for phone in phones)])
        if self.model.refines:
            places = refine_boundaries(STEPS * edges, mel_energies(frames.spectra), noise, t60 or 0) / STEPS
        times = {
            edge: self.seconds(segment, place) for edge, place in zip(edges.tolist(), places.tolist(), strict=True)
        }

        def word(span: Span, text: str, confidence: float) -> Word:
            own = (
                Interval(times[phone.start], times[phone.end], without_position(self.model.phone_names[phone.label]))
                for phone in phones
                if span.start <= phone.start < span.end
            )
            return Word(text, times[span.start], times[span.end], round(float(confidence), 3), tuple(own))

        return Transcript(tuple(starmap(word, words)), utterance.duration, score, snr, t60)

    def _noise(self, frames: Frames, distortion: Distortion) -> tuple[float | None, Floats | float]:
        """The SNR in dB, and the noise's mel energies (bins,), where they are known."""
        front_end = self.model.system.front_end
        if front_end.basis is None or frames.is_silent.all():
            return None, 0.0
        statics = frames.statics[~frames.is_silent]
        if frames.is_silent.any():  # which the distortion has taken for part of the noise
            recogniser, features = self.model.adaptation.unadapted(lambda key: statics - self._mean)
            distortion = recogniser.start(features(""))
        noise, mean = distortion.noise_mean.copy(), front_end.cepstra(self._mean)
        noise[: len(mean)] += mean
        recorded = replace(distortion, noise_mean=noise)
        snr = speech_snr(front_end.cepstra(statics), recorded, front_end.basis, self.model.mfcc)
        return snr, np.exp(front_end.basis.inverse @ noise[: len(mean)])

    def normalised(self, key: str) -> Floats:
        utterance, first, last, _ = self.segments[key]
        if not len(statics := self.utterances[utterance].statics[first:last]):
            raise UtteranceError(TOO_SHORT)
        return np.asarray((statics - self._mean) / self._deviation)


__getattr__ = old_names(__name__)
