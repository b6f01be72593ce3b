"""Finds where the words of a long or faulty transcript lie, and cuts it into segments that can be aligned.

The audio is recognised with a bigram of the transcript, and the runs of words that agree are anchors. Where the text
and the speech between two anchors differ much in length, an alignment that may skip either one settles the edges.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count, groupby, pairwise

import numpy as np

from kaldinat.errors import UtteranceError
from kaldinat.features.parts import concatenated
from kaldinat.formats.textgrid import Interval
from kaldinat.recordings.anchors import shared_words, transcript_bigram
from kaldinat.recordings.dictionary import Vocabulary
from kaldinat.recordings.speaker import SEGMENT_FRAMES, Segment, Speaker
from kaldinat.search.ctm import Span
from kaldinat.search.decoder import SearchOptions
from kaldinat.search.defaults import DECODE_STEP
from kaldinat.search.fit import best_loglikes, frame_gaps
from kaldinat.search.graphs.lexicon import Skips
from kaldinat.search.searches import Decoding, ForcedAlignment, StepAlignOptions
from kaldinat.training.speaker_adaptation import Adapted

NOT_IN_TEXT, NOT_IN_AUDIO = "not in the transcript", "not in the audio"
_SEARCH = SearchOptions(beam=13.0, max_active=2000)
_WIDE_ALIGNMENT = StepAlignOptions(beam=100.0, retry_beam=1000.0)
_SLACK, _SLACK_FRAMES = 1.6, 40  # by which text and audio between anchors may differ in length
_UNHEARD = 5.0  # and text and what was heard, as noise hides words
_SHORT_RUN = 3
_FEW_WORDS = 3  # are squeezed in, rather than marked as missing
_CONTEXT = 4  # anchors on each side of a gap that are aligned with it
_EDGE_WORDS, _EDGE_FRAMES = 12, 500  # of a gap, which may still belong to the speech beside it
_WIDE_WORDS = 150
_MOST_FRAMES = 12_000  # that are aligned without an anchor
_FILLER = 1.4  # other speech may fit this many times worse than the anchors do
_UNTRUSTED = 3.0  # and a word that fits this many times worse than usual is no anchor
_STRIDE = 4
_LEAST_UNWRITTEN = 100  # frames of words that the transcript lacks
_MARGIN, _TIGHT_MARGIN = 150, 10  # frames of pause around a segment; the second beside a fault

_Anchor = tuple[int, int]  # positions in the text, and among the words heard


@dataclass
class Segmentation:
    segments: list[Segment] = field(default_factory=list)
    notes: list[Interval] = field(default_factory=list)
    anchored: float = 0.0  # the share of the words


class Segmenter:
    """For the words of one segment. Frames count from its first."""

    def __init__(self, speaker: Speaker, vocabulary: Vocabulary, adapted: Adapted, whole: Segment) -> None:
        self._speaker, self._vocabulary, self._whole, self._words = speaker, vocabulary, whole, whole.words
        self._recogniser, self._features = adapted
        self._length = whole.last - whole.first
        self._pace = 8.0  # frames a phone
        self._heard: list[Span] = []
        self._gaps = np.full(self._length, np.nan, np.float32)
        # By position in the text, with marks for the two ends.
        self._placed = {-1: Span(0, 0, 0), len(whole.words): Span(0, self._length, 0)}

    def segmentation(self) -> Segmentation:
        self._listen()
        anchors = shared_words(self._words, self._trusted_words())
        segmentation, faults = Segmentation(anchored=len(anchors) / len(self._words)), set[int]()
        frames, phones = sum(self._heard[j].frames for _, j in anchors), (self._words[i] for i, _ in anchors)
        self._pace = (frames + 10 * self._pace) / (self._vocabulary.count_phones(phones) + 10)
        runs = self._sound_runs(anchors)
        self._placed |= {i: self._heard[j] for run in runs[1:-1] for i, j in run}
        for left, right in pairwise(runs):
            if fault := self._fault(left[-1], right[0]):
                low, high = left[-1][0] - min(_CONTEXT, len(left) // 2), right[0][0] + min(_CONTEXT, len(right) // 2)
                self._settle(low, left[-1][0], right[0][0], high, fault == NOT_IN_TEXT)
                faults.update(range(low, high))
        start = -1, 0
        for before, after in pairwise(sorted(self._placed)):
            if before in faults and (notes := self._notes(before, after)):
                segmentation.notes += notes
                end, resumed = self._around(before, after, _TIGHT_MARGIN)
                segmentation.segments += self._cut(start, (before + 1, end))
                start = after, resumed
        segmentation.segments += self._cut(start, (len(self._words), self._length))
        return segmentation

    def _sound_runs(self, anchors: list[_Anchor]) -> list[list[_Anchor]]:
        """Runs of anchors, between one for each end. A short one beside a fault may be its cause, and is dropped."""
        numbers = count()
        runs = [list(run) for _, run in groupby(anchors, lambda pair: (pair[0] - pair[1], pair[0] - next(numbers)))]
        runs = [[(-1, -1)], *runs, [(len(self._words), len(self._heard))]]
        for _ in range(2):
            faults = [bool(self._fault(left[-1], right[0])) for left, right in pairwise(runs)]
            sides = zip(runs[1:-1], pairwise(faults), strict=True)
            runs[1:-1] = [run for run, faulty in sides if len(run) > _SHORT_RUN * sum(faulty)]
        return runs

    def _fault(self, before: _Anchor, after: _Anchor) -> str:
        """What seems to be missing between two anchors, by the frames that the text would take."""
        (i, j), (next_i, next_j), heard = before, after, self._heard
        written = self._pace * self._vocabulary.count_phones(self._words[i + 1 : next_i])
        spoken = sum(span.frames for span in heard[j + 1 : next_j])
        room = (heard[next_j].start if next_j < len(heard) else self._length) - (heard[j].end if j >= 0 else 0)
        if spoken > _SLACK * written + _LEAST_UNWRITTEN or room > _MOST_FRAMES:
            return NOT_IN_TEXT
        return NOT_IN_AUDIO * (written > min(_SLACK * room + _SLACK_FRAMES, _UNHEARD * (spoken + _SLACK_FRAMES)))

    def _part(self, first: int, last: int, words: tuple[int, ...] = ()) -> Segment:
        return Segment(self._whole.utterance, self._whole.first + first, self._whole.first + last, words)

    def _listen(self) -> None:
        recogniser, vocabulary = self._recogniser, self._vocabulary
        graph = vocabulary.decoding_graph(transcript_bigram(self._words, vocabulary.back_off))
        search = Decoding.of(graph, recogniser.transitions, DECODE_STEP.acoustic_scale, _SEARCH)
        for segment in self._speaker.cut_at_pauses(self._part(0, self._length), sum(SEGMENT_FRAMES)):
            with suppress(UtteranceError):  # nothing is heard there
                features = self._features(self._speaker.key(segment))
                distortion = recogniser.start(features)
                path = recogniser.search(search, features, distortion)
                offset = segment.first - self._whole.first
                self._heard += [span._replace(start=span.start + offset) for span in vocabulary.times.heard_words(path)]
                gaps = frame_gaps(recogniser.compensator.scorer(distortion), features.scored, path, _STRIDE)
                self._gaps[offset : offset + len(features) : _STRIDE] = gaps

    def _trusted_words(self) -> list[int]:
        """Speech that the text lacks is heard as words of the text too. Those become 0."""
        own = [self._gaps[start : start + frames] for _, start, frames in self._heard]
        gaps = np.array([np.nansum(each) / max(1, np.isfinite(each).sum()) for each in own])
        least = _UNTRUSTED * (np.median(gaps) - 0.5) if own else 0
        return [span.label * bool(gap >= least) for span, gap in zip(self._heard, gaps, strict=True)]

    def _usual_gap(self, near: int) -> float:
        """By how much the anchors around a position fall short of the best pdfs, per frame."""
        spans = [self._placed[i] for i in range(near - 100, near + 100) if i in self._placed]
        gaps = np.concatenate([[-2.0], *(self._gaps[start : start + frames] for _, start, frames in spans)])
        return float(np.nanmean(gaps))

    def _settle(self, low: int, before: int, after: int, high: int, other_speech: bool) -> None:
        """Places anew those words from `low` to `high` that are there. The gap is between `before` and `after`."""
        placed, recogniser = self._placed, self._recogniser
        low, high = max(i for i in placed if i <= low), min(i for i in placed if i >= high)
        frames = np.arange(placed[low].start, placed[high].end)
        positions = list(range(max(low, 0), min(high + 1, len(self._words))))
        middle = (placed[before].end + _EDGE_FRAMES < frames) & (frames < placed[after].start - _EDGE_FRAMES)
        if other_speech and middle.any():
            frames = frames[~middle]
            positions = [i for i in positions if min(i - before, after - i) <= _EDGE_WORDS]
        wide = len(positions) > _WIDE_WORDS
        # A skip leaves from near the start of the gap, or lands near its end. Across a wide one it does both.
        first, last = (before, after) if other_speech else (low, high)
        skips = {
            n: [
                m
                for m, to in enumerate([*positions, positions[-1] + 1])
                if m > n and to <= last and (i <= before + _EDGE_WORDS) + (to >= after - _EDGE_WORDS) > wide
            ]
            for n, i in enumerate(positions)
            if first < i < last and not (wide and i > before + _EDGE_WORDS)
        }
        words = [self._words[i] for i in positions]
        if not len(frames):
            return
        with suppress(UtteranceError):  # the anchors then stay as they are
            runs = np.split(frames, 1 + np.flatnonzero(np.diff(frames) > 1))
            keys = [self._speaker.key(self._part(int(run[0]), int(run[-1]) + 1)) for run in runs]
            features = concatenated([self._features(key) for key in keys])
            distortion = recogniser.start(features)
            graph = self._vocabulary.compiler.compile(words, skips)
            search = ForcedAlignment.of(graph, recogniser.transitions, _WIDE_ALIGNMENT, [self._speaker.model.silence])
            if other_speech:  # silence stands for it, with nearly the score of each frame's best pdf
                best = best_loglikes(recogniser.compensator.scorer(distortion), features.scored)
                search = replace(search, silence_floor=best + _FILLER * (self._usual_gap(before) - 1))
            path = recogniser.search(search, features, distortion)
            kept = self._kept(positions, path.words.tolist(), skips)
            for position in positions:
                placed.pop(position, None)
            for position, span in zip(kept, self._vocabulary.times.heard_words(path), strict=True):
                placed[position] = span._replace(start=int(frames[span.start]))

    def _kept(self, positions: list[int], found: list[int], skips: Skips) -> list[int]:
        """The positions of the words that were found, which skipped some runs."""
        words, routes = [self._words[i] for i in positions], {0: list[int]()}
        for word in found:
            routes = {
                m + 1: [*route, positions[m]]
                for n, route in routes.items()
                for m in (n, *skips.get(n, ()))
                if words[m : m + 1] == [word]
            }
        return routes[max(routes)]

    def _notes(self, before: int, after: int) -> list[Interval]:
        """Of what is amiss between two neighbours among the placed words."""
        start, end = self._around(before, after, 0)
        unwritten = [span for span in self._heard if start <= span.start + span.frames // 2 < end]
        labels = [NOT_IN_TEXT] * (sum(span.frames for span in unwritten) >= _LEAST_UNWRITTEN)
        unheard = [self._vocabulary.names[word] for word in self._words[before + 1 : after]]
        if len(unheard) > (0 if labels else _FEW_WORDS):
            labels.append(f"{NOT_IN_AUDIO}: {' '.join(unheard)}")
        start = max(0, min(start, end - 5))  # Praat has no empty intervals
        return [self._speaker.interval(self._whole, start, max(end - start, 5), "; ".join(labels))] * bool(labels)

    def _around(self, before: int, after: int, margin: int) -> tuple[int, int]:
        """Where the segment that ends with one placed word stops, and where that which starts with the other begins."""
        end, start = self._placed[before].end, self._placed[after].start
        middle = (end + start) // 2
        return min(end + margin, middle), max(start - margin, middle)

    def _cut(self, start: tuple[int, int], stop: tuple[int, int]) -> list[Segment]:
        """At the longest pauses between anchors. The limits are each a position in the text and a frame."""
        (position, frame), (last_position, last_frame), placed, segments = start, stop, self._placed, []
        position = max(position, 0)
        joints = [i for i in range(position + 1, last_position) if i - 1 in placed and i in placed]
        while last_frame - frame > sum(SEGMENT_FRAMES) and (joints := [i for i in joints if i > position]):
            least, most = (frame + frames for frames in SEGMENT_FRAMES)
            later = [i for i in joints if placed[i].start >= least] or joints[-1:]
            pauses = {i: placed[i].start - placed[i - 1].end for i in later if placed[i].start < most}
            cut = max(pauses, key=pauses.__getitem__, default=later[0])
            end, resumed = self._around(cut - 1, cut, _MARGIN)
            segments.append(self._part(frame, end, self._words[position:cut]))
            position, frame = cut, resumed
        segments.append(self._part(frame, last_frame, self._words[position:last_position]))
        return [segment for segment in segments if segment.words]
