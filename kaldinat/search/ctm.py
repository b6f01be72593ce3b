"""Word and phone timings from an alignment, and their CTM form."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from kaldinat.arrays import Ints
from kaldinat.caches import method_cache
from kaldinat.errors import UtteranceError
from kaldinat.models.transitions import TransitionModel
from kaldinat.search.alignments import phone_starts
from kaldinat.search.decoder import BestPath
from kaldinat.search.graphs.lexicon import Lexicon


class Span(NamedTuple):
    label: int  # a word id or a phone id
    start: int
    frames: int

    @property
    def end(self) -> int:
        return self.start + self.frames


class CtmMaker:
    """Finds words by following the aligned phones through the lexicon, so phones need no position marks."""

    def __init__(self, transitions: TransitionModel, lexicon: Lexicon, optional_silence: Iterable[int]) -> None:
        self._transitions = transitions
        self._lexicon = lexicon
        self._optional_silence = set(optional_silence)
        self._pronounces = method_cache(self._is_pronunciation, 1 << 16)

    def phones(self, alignment: Ints) -> list[Span]:
        """One span for each phone of the alignment, in frames."""
        starts = phone_starts(self._transitions, alignment)
        labels = self._transitions.phone_of_id[alignment[starts]].tolist()
        edges = pairwise([*starts.tolist(), len(alignment)])
        return [Span(label, start, end - start) for label, (start, end) in zip(labels, edges, strict=True)]

    def words(self, alignment: Ints, word_ids: Sequence[int]) -> list[Span]:
        """One span for each word of the transcript; optional silence belongs to none."""
        phones = self.phones(alignment)
        labels = tuple(phone.label for phone in phones)
        firsts = self._first_phones(labels, word_ids)
        if firsts is None:
            raise UtteranceError("the aligned phones do not spell the transcript; align with this text and lexicon")
        spans = []
        for word, (first, end) in zip(word_ids, pairwise([*firsts, len(phones)]), strict=True):
            ends_in_silence = end > first and labels[end - 1] in self._optional_silence
            if ends_in_silence and self._pronounces(labels[first : end - 1], word):
                end -= 1
            start = phones[first].start if first < len(phones) else len(alignment)
            spans.append(Span(int(word), start, sum(phone.frames for phone in phones[first:end])))
        return spans

    def heard_words(self, path: BestPath) -> list[Span]:
        """Of a search. Where the phones do not spell the words, as when it was cut short, the words' labels must do."""
        try:
            return self.words(path.alignment, path.words.tolist())
        except UtteranceError:
            phones = self.phones(path.alignment)
            spoken = [phone for phone in phones if phone.label not in self._optional_silence] or phones
            starts = [phone.start for phone in spoken]
            firsts = [min(bisect_left(starts, frame), len(starts) - 1) for frame in path.word_frames.tolist()]
            lasts = [spoken[max(first, end - 1)] for first, end in pairwise([*firsts, len(spoken)])]
            return [
                Span(word, starts[first], last.end - starts[first])
                for word, first, last in zip(path.words.tolist(), firsts, lasts, strict=True)
            ]

    def _is_pronunciation(self, phones: tuple[int, ...], word: int) -> bool:
        return self._first_phones(phones, [word]) is not None

    def _first_phones(self, phones: Sequence[int], word_ids: Sequence[int]) -> list[int] | None:
        """Where each word starts, on a path of the lexicon that reads these phones."""
        graph = self._lexicon.spell(word_ids)
        came_from: dict[tuple[int, int], tuple[tuple[int, int], int]] = {(0, 0): ((0, 0), 0)}
        stack = [(0, 0)]  # state, and phones read
        while stack:
            state, read = node = stack.pop()
            if read == len(phones) and state in graph.finals:
                firsts = []
                while node != (0, 0):
                    node, word = came_from[node]
                    if word:
                        firsts.append(node[1])
                return firsts[::-1]
            for phone, word, _, target in graph.arcs[state]:
                following = (target, read + (phone > 0))
                if following not in came_from and (not phone or (read < len(phones) and phones[read] == phone)):
                    came_from[following] = (node, word)
                    stack.append(following)
        return None


def ctm_lines(
    key: str, spans: Iterable[Span], names: Mapping[int, str], frame_shift: float = 0.01, offset: float = 0.0
) -> str:
    """Lines of `key channel start duration name`, in seconds. `offset` is added to every boundary but the first."""
    lines = []
    for span in spans:
        start, end = (
            round(1000 * (frame * frame_shift + offset * bool(frame)) + 1e-6) for frame in (span.start, span.end)
        )
        lines.append(f"{key} 1 {start / 1000:.3f} {(end - start) / 1000:.3f} {names[span.label]}\n")
    return "".join(lines)
