"""Finds where the words of a long or faulty transcript lie, and cuts it into pieces that can be aligned.

The audio is recognised with a bigram of the transcript, and the runs of words that agree are anchors. Where the text
and the speech between two anchors differ much in length, an alignment that may skip either one settles the edges.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from kaldinat.errors import UtteranceError
from kaldinat.formats.textgrid import Interval
from kaldinat.passes.transcripts import GraphAligner, StepAlignOptions
from kaldinat.recordings.anchors import shared_words, transcript_bigram
from kaldinat.recordings.dictionary import Vocabulary
from kaldinat.recordings.speaker import LONG_FRAMES, PIECE_FRAMES, Piece, Speaker
from kaldinat.search.ctm import Span
from kaldinat.search.decoder import SearchOptions
from kaldinat.search.fit import best_loglikes, frame_gaps
from kaldinat.search.recogniser import SearchPass
from kaldinat.training.speaker_adaptation import Adapted

NOT_IN_TEXT, NOT_IN_AUDIO = "not in the transcript", "not in the audio"
_SEARCH = SearchOptions(beam=13.0, max_active=2000)
_SLACK_PHONES, _SLACK_SHARE = 6, 0.35  # by which text and speech between anchors may differ
_CONTEXT = 2  # anchors on each side of a gap that are aligned with it
_EDGE_WORDS, _EDGE_FRAMES = 12, 500  # of a gap, which may still belong to the speech beside it
_MOST_FRAMES = 12_000  # that are aligned without an anchor
_FILLER = 1.6  # other speech may fit this many times worse than the anchors do
_STRIDE = 10
_LEAST_UNWRITTEN = 50  # frames of words that the transcript lacks
_MARGIN, _TIGHT_MARGIN = 150, 10  # frames of pause around a piece; the second beside a fault


@dataclass
class Layout:
    pieces: list[Piece] = field(default_factory=list)
    notes: list[Interval] = field(default_factory=list)
    anchored: float = 0.0  # the share of the words


class Locator:
    """For the words of one piece. Frames count from its first."""

    def __init__(self, speaker: Speaker, vocabulary: Vocabulary, adapted: Adapted, whole: Piece) -> None:
        self._speaker, self._vocabulary, self._whole, self._words = speaker, vocabulary, whole, whole.words
        self._recogniser, self._features = adapted.recogniser.with_noise_iters(0), adapted.features
        self._length = whole.last - whole.first
        self._heard: list[Span] = []
        self._gaps = np.full(self._length, np.nan, np.float32)
        # By position in the text, with marks for the two ends.
        self._placed = {-1: Span(0, 0, 0), len(whole.words): Span(0, self._length, 0)}

    def layout(self) -> Layout:
        self._listen()
        anchors = shared_words(self._words, [span.label for span in self._heard])
        layout, faults = Layout(anchored=len(anchors) / len(self._words)), set[int]()
        self._placed |= {i: self._heard[j] for i, j in anchors}
        for (i, j), (next_i, next_j) in pairwise([(-1, -1), *anchors, (len(self._words), len(self._heard))]):
            written = self._vocabulary.count_phones(self._words[i + 1 : next_i])
            spoken = self._vocabulary.count_phones(span.label for span in self._heard[j + 1 : next_j])
            endless = self._placed[next_i].start - self._placed.get(i, self._placed[next_i]).start > _MOST_FRAMES
            if endless or abs(written - spoken) > _SLACK_PHONES + _SLACK_SHARE * max(written, spoken):
                faults.update(self._settle(i, next_i, endless or spoken > written))
        start = -1, 0
        for before, after in pairwise(sorted(self._placed)):
            if before in faults and (notes := self._notes(before, after)):
                layout.notes += notes
                end, resumed = self._around(before, after, _TIGHT_MARGIN)
                layout.pieces += self._cut(start, (before + 1, end))
                start = after, resumed
        layout.pieces += self._cut(start, (len(self._words), self._length))
        return layout

    def _part(self, first: int, last: int, words: tuple[int, ...] = ()) -> Piece:
        return Piece(self._whole.passage, self._whole.first + first, self._whole.first + last, words)

    def _listen(self) -> None:
        recogniser, vocabulary = self._recogniser, self._vocabulary
        graph = vocabulary.decoding_graph(transcript_bigram(self._words, vocabulary.back_off))
        search = SearchPass(recogniser.decoder(graph), 0.1, _SEARCH)
        for piece in self._speaker.cut_at_pauses(self._part(0, self._length)):
            with suppress(UtteranceError):  # nothing is heard there
                feats, offset = (
                    recogniser.checked(self._features(self._speaker.key(piece))),
                    piece.first - self._whole.first,
                )
                result = recogniser.decode(search, feats)
                spans = vocabulary.times.heard_words(result.path)
                self._heard += [span._replace(start=span.start + offset) for span in spans]
                gaps = frame_gaps(recogniser.compensator.scorer(result.distortion), feats, result.path, _STRIDE)
                self._gaps[offset : offset + len(feats) : _STRIDE] = gaps

    def _usual_gap(self, near: int) -> float:
        """By how much the anchors around a position fall short of the best pdfs, per frame."""
        spans = [self._placed[i] for i in range(near - 100, near + 100) if i in self._placed]
        gaps = np.concatenate([[-2.0], *(self._gaps[start : start + frames] for _, start, frames in spans)])
        return float(np.nanmean(gaps))

    def _settle(self, before: int, after: int, other_speech: bool) -> range:
        """Places those words around a gap that are there. Gives the positions after which a fault may lie."""
        placed, recogniser, low, high = self._placed, self._recogniser, before, after
        while low not in placed:  # an earlier gap took it
            low -= 1
        while before - low < _CONTEXT - 1 and low - 1 in placed:
            low -= 1
        while high - after < _CONTEXT - 1 and high + 1 in placed:
            high += 1
        frames = np.arange(placed[low].start, placed[high].start + placed[high].frames)
        positions = list(range(max(low, 0), min(high + 1, len(self._words))))
        if other_speech and len(frames) > 2 * _EDGE_FRAMES:
            frames = np.delete(frames, slice(_EDGE_FRAMES, -_EDGE_FRAMES))
            positions = [i for i in positions if min(i - before, after - i) <= _EDGE_WORDS]
        at = {position: n for n, position in enumerate([*positions, max(positions) + 1])}
        ends = [at[i] for i in range(max(before + 1, after - _EDGE_WORDS), after + 1) if i in at]
        starts = [at[i] for i in range(before + 1, min(before + 1 + _EDGE_WORDS, after)) if i in at]
        words = [self._words[i] for i in positions]
        with suppress(UtteranceError):  # the anchors then stay as they are
            runs = np.split(frames, 1 + np.flatnonzero(np.diff(frames) > 1)) if len(frames) else []
            keys = [self._speaker.key(self._part(int(run[0]), int(run[-1]) + 1)) for run in runs]
            feats, distortion = recogniser.prepare(np.concatenate([*map(self._features, keys)] or [np.zeros(0)]), None)
            scorer, allowance = recogniser.compensator.scorer(distortion), _FILLER * self._usual_gap(before)
            filler = (lambda block: best_loglikes(scorer, block) + allowance) if other_speech else None
            graph = self._vocabulary.compiler.compile(words, {n: [m for m in ends if m > n] for n in starts})
            model = self._speaker.model
            aligner = GraphAligner(model.transitions, [model.silence], StepAlignOptions(beam=100.0, retry_beam=1000.0))
            path = aligner.align(recogniser, graph, feats, distortion, False, filler).path
            kept = self._kept(positions, path.words.tolist(), starts, ends)
            for position in positions:
                placed.pop(position, None)
            for position, span in zip(kept, self._vocabulary.times.heard_words(path), strict=True):
                placed[position] = span._replace(start=int(frames[span.start]))
        return range(low, high)

    def _kept(self, positions: list[int], found: list[int], starts: list[int], ends: list[int]) -> list[int]:
        """The positions of the words that were found, which skipped some runs."""
        words, routes = [self._words[i] for i in positions], {0: list[int]()}
        for word in found:
            routes = {
                m + 1: [*route, positions[m]]
                for n, route in routes.items()
                for m in (n, *(m for m in ends if n in starts and m > n))
                if words[m : m + 1] == [word]
            }
        return routes[max(routes)]

    def _notes(self, before: int, after: int) -> list[Interval]:
        """Of what is amiss between two neighbours among the placed words."""
        start, end = self._around(before, after, 0)
        unwritten = [span for span in self._heard if start <= span.start + span.frames // 2 < end]
        labels = [NOT_IN_TEXT] * (sum(span.frames for span in unwritten) >= _LEAST_UNWRITTEN)
        if unheard := [self._vocabulary.names[word] for word in self._words[before + 1 : after]]:
            labels.append(f"{NOT_IN_AUDIO}: {' '.join(unheard)}")
        start = max(0, min(start, end - 5))  # Praat has no empty intervals
        return [self._speaker.interval(self._whole, start, max(end - start, 5), "; ".join(labels))] * bool(labels)

    def _around(self, before: int, after: int, margin: int) -> tuple[int, int]:
        """Where the piece that ends with one placed word stops, and where that which starts with the other begins."""
        end, start = self._placed[before].start + self._placed[before].frames, self._placed[after].start
        middle = (end + start) // 2
        return min(end + margin, middle), max(start - margin, middle)

    def _cut(self, start: tuple[int, int], stop: tuple[int, int]) -> list[Piece]:
        """At the longest pauses between anchors. The limits are each a position in the text and a frame."""
        (position, frame), (last_position, last_frame), placed, pieces = start, stop, self._placed, []
        position = max(position, 0)
        joints = [i for i in range(position + 1, last_position) if i - 1 in placed and i in placed]
        while last_frame - frame > LONG_FRAMES and (joints := [i for i in joints if i > position]):
            least, most = (frame + frames for frames in PIECE_FRAMES)
            later = [i for i in joints if placed[i].start >= least] or joints[-1:]
            pauses = {
                i: placed[i].start - placed[i - 1].start - placed[i - 1].frames for i in later if placed[i].start < most
            }
            cut = max(pauses, key=pauses.__getitem__, default=later[0])
            end, resumed = self._around(cut - 1, cut, _MARGIN)
            pieces.append(self._part(frame, end, self._words[position:cut]))
            position, frame = cut, resumed
        pieces.append(self._part(frame, last_frame, self._words[position:last_position]))
        return [piece for piece in pieces if piece.words]
