"""Aligns one speaker's passages with their text, however long or faulty it is."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.errors import UtteranceError
from kaldinat.formats.textgrid import Interval
from kaldinat.options import option
from kaldinat.passes.transcripts import GraphAligner, StepAlignOptions
from kaldinat.recordings.confidence import DOUBTFUL, Misfit
from kaldinat.recordings.dictionary import Dictionary, Vocabulary
from kaldinat.recordings.layout import Locator
from kaldinat.recordings.speaker import LONG_FRAMES, Passage, Piece, Speaker
from kaldinat.recordings.transcript import Transcript, joined
from kaldinat.search.recogniser import Recogniser, Result
from kaldinat.training.speaker_adaptation import Adapted

NOT_ALIGNED = "not aligned"
_LAST_BEAM = 1000.0
_LEAST_ANCHORED = 0.4  # of a short passage's words, for the rest to be marked as missing
_FEW_WORDS = 6  # too few to find anchors among


@dataclass(frozen=True)
class CorpusAlignOptions(StepAlignOptions):
    beam: float = option(20.0, "Beam of alignment", above=0)
    retry_beam: float = option(160.0, "Wider beam for a second try; 0 is none", minimum=0)


def align_speaker(
    dictionary: Dictionary, passages: Sequence[Passage], options: CorpusAlignOptions = CorpusAlignOptions()
) -> list[Transcript | UtteranceError]:
    """For each passage, its transcript or what is wrong with it."""
    return _SpeakerAligner(dictionary, passages, options).run() if passages else []


class _SpeakerAligner:
    def __init__(self, dictionary: Dictionary, passages: Sequence[Passage], options: CorpusAlignOptions) -> None:
        model, self._texts = dictionary.model, [dictionary.words_of(passage.text) for passage in passages]
        self._speaker = Speaker(model, passages)
        self._vocabulary = Vocabulary(dictionary, (word for words in self._texts for word in words))
        self._graph = lru_cache(maxsize=256)(self._vocabulary.compiler.compile)
        self._aligner = GraphAligner(model.transitions, [model.silence], options)
        self._last_resort = GraphAligner(
            model.transitions, [model.silence], replace(options, beam=_LAST_BEAM, retry_beam=0)
        )

    def run(self) -> list[Transcript | UtteranceError]:
        speaker, pieces, faults = self._speaker, [], dict[int, UtteranceError]()
        parts: list[list[Transcript]] = [[] for _ in self._texts]
        notes: list[list[Interval]] = [[] for _ in self._texts]
        for number, text in enumerate(self._texts):
            whole = speaker.whole(number)._replace(words=tuple(self._vocabulary.ids(text)))
            if not text:
                faults[number] = UtteranceError("its text has no words; write what is said")
            elif whole.last > LONG_FRAMES and len(text) >= _FEW_WORDS:
                layout = Locator(speaker, self._vocabulary, speaker.unadapted, whole).layout()
                pieces += layout.pieces
                notes[number] = layout.notes
            else:
                pieces.append(whole)
        for key, adapted, distortion in speaker.adapted(pieces, self._early_pass, 1):
            piece = speaker.pieces[key]
            try:
                parts[piece.passage].append(self._with_repair(adapted, piece, distortion))
            except UtteranceError as error:
                faults[piece.passage] = error
                notes[piece.passage].append(self._not_aligned(piece))
        unfit = UtteranceError("no part of its text was found in its audio; check that they belong together")
        return [
            joined(parts[number], passage.duration, notes[number]) if parts[number] else faults.get(number, unfit)
            for number, passage in enumerate(speaker.passages)
        ]

    def _early_pass(self, recogniser: Recogniser, key: str, feats: Floats, distortion: Distortion) -> Result:
        return self._aligner.align(recogniser, self._graph(self._speaker.pieces[key].words), feats, distortion, False)

    def _with_repair(self, adapted: Adapted, piece: Piece, distortion: Distortion | None) -> Transcript:
        """Where the text does not fit, a passage may be missing from it or from the audio."""
        forced = None
        with suppress(UtteranceError):
            forced = self._align(self._aligner, adapted, piece, distortion)
        if (forced is None or forced.score < DOUBTFUL) and len(piece.words) >= _FEW_WORDS:
            layout = Locator(self._speaker, self._vocabulary, adapted, piece).layout()
            if layout.notes and layout.anchored >= _LEAST_ANCHORED:
                with suppress(UtteranceError):
                    parts = [self._align(self._last_resort, adapted, each, distortion) for each in layout.pieces]
                    return joined(parts, self._speaker.passages[piece.passage].duration, layout.notes)
        if forced:
            return forced
        if piece.last - piece.first > 4 * LONG_FRAMES:  # so wide a beam would take too much memory
            raise UtteranceError("its text does not fit its audio; check that they belong together")
        return self._align(self._last_resort, adapted, piece, distortion)

    def _align(self, aligner: GraphAligner, adapted: Adapted, piece: Piece, start: Distortion | None) -> Transcript:
        (recogniser, features), speaker, vocabulary = adapted, self._speaker, self._vocabulary
        feats = recogniser.checked(features(speaker.key(piece)))
        result = aligner.align(recogniser, self._graph(piece.words), feats, start)
        path, scorer = result.path, recogniser.compensator.scorer(result.distortion)
        spans, phones = vocabulary.times.words(path.alignment, piece.words), vocabulary.times.phones(path.alignment)
        confidences, score = Misfit(scorer, feats, path, phones, speaker.model.silences).rate(spans)
        words = (
            speaker.word(piece, span, vocabulary.names[span.label], confidence, phones)
            for span, confidence in zip(spans, confidences, strict=True)
        )
        return speaker.transcript(piece, words, float(f"{score:.3g}"), result.distortion)

    def _not_aligned(self, piece: Piece) -> Interval:
        text = " ".join(self._vocabulary.names[word] for word in piece.words)
        return self._speaker.interval(piece, 0, piece.last - piece.first, f"{NOT_ALIGNED}: {text}")
