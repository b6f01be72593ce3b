"""Aligns one speaker's utterances with their text, however long or faulty it is."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from kaldinat.compensation.distortion import Distortion
from kaldinat.errors import UtteranceError
from kaldinat.formats.textgrid import Interval
from kaldinat.options import option
from kaldinat.passes.adaptation import Ready
from kaldinat.recordings.confidence import DOUBTFUL, Misfit
from kaldinat.recordings.dictionary import Dictionary, Vocabulary
from kaldinat.recordings.folder import excess_of_words
from kaldinat.recordings.segmentation import Segmenter
from kaldinat.recordings.speaker import LONG_FRAMES, TOO_SHORT, Segment, Speaker, TimedWord, Utterance
from kaldinat.recordings.transcript import Transcript, joined
from kaldinat.search.defaults import ALIGN_RECORDINGS
from kaldinat.search.searches import AlignOptions, ForcedAlignment, StepAlignOptions
from kaldinat.training.speaker_adaptation import Adapted

NOT_ALIGNED = "not aligned"
_LAST_BEAM = 1000.0
_LEAST_ANCHORED = 0.4  # of a short utterance's words, for the rest to be marked as missing
_FEW_WORDS = 6  # too few to find anchors among


@dataclass(frozen=True)
class CorpusAlignOptions(StepAlignOptions):
    beam: float = option(ALIGN_RECORDINGS.beam, "Beam of alignment", above=0)
    retry_beam: float = option(ALIGN_RECORDINGS.retry_beam, "Wider beam for a second try; 0 is none", minimum=0)


def align_speaker(
    dictionary: Dictionary, utterances: Sequence[Utterance], options: CorpusAlignOptions = CorpusAlignOptions()
) -> list[Transcript | UtteranceError]:
    """For each utterance, its transcript or what is wrong with it."""
    return _SpeakerAligner(dictionary, utterances, options).run() if utterances else []


class _SpeakerAligner:
    def __init__(self, dictionary: Dictionary, utterances: Sequence[Utterance], options: CorpusAlignOptions) -> None:
        model, self._texts = dictionary.model, [utterance.words for utterance in utterances]
        self._speaker = Speaker(model, utterances)
        self._vocabulary = Vocabulary(dictionary, (word for words in self._texts for word in words))
        self._graph = lru_cache(maxsize=256)(self._vocabulary.compiler.compile)
        self._options = options
        self._last_resort = replace(options, beam=_LAST_BEAM, retry_beam=0)

    def run(self) -> list[Transcript | UtteranceError]:
        speaker, segments, faults = self._speaker, [], dict[int, UtteranceError]()
        parts: list[list[Transcript]] = [[] for _ in self._texts]
        notes: list[list[Interval]] = [[] for _ in self._texts]
        for number, text in enumerate(self._texts):
            whole = speaker.sounding(number)._replace(words=tuple(self._vocabulary.ids(text)))
            if fault := self._fault(whole):
                faults[number] = UtteranceError(fault)
            elif whole.last - whole.first > LONG_FRAMES and len(text) >= _FEW_WORDS:
                segmentation = Segmenter(speaker, self._vocabulary, speaker.unadapted(), whole).segmentation()
                segments += segmentation.segments
                notes[number] = segmentation.notes
            else:
                segments.append(whole)
        for key, adapted, distortion in speaker.adapted(
            segments, lambda key: self._search(speaker.segments[key], self._options), 1
        ):
            segment = speaker.segments[key]
            try:
                parts[segment.utterance].append(self._with_repair(adapted, segment, distortion))
            except UtteranceError as error:
                faults[segment.utterance] = error
                notes[segment.utterance].append(self._not_aligned(segment))
        unfit = UtteranceError("no part of its text was found in its audio; check that they belong together")
        return [
            joined(parts[number], utterance.duration, notes[number]) if parts[number] else faults.get(number, unfit)
            for number, utterance in enumerate(speaker.utterances)
        ]

    def _fault(self, whole: Segment) -> str:
        """What rules an alignment out, before any graph is built."""
        utterance = self._speaker.utterances[whole.utterance]
        if not whole.words:
            return "its text has no words; write what is said"
        if not len(utterance.statics):
            return TOO_SHORT
        if utterance.is_silent.all():
            return "its audio is digital silence; check the recording, and any times in the transcript"
        return excess_of_words(len(whole.words), (whole.last - whole.first) * self._speaker.model.frame_shift)

    def _search(self, segment: Segment, options: AlignOptions) -> ForcedAlignment:
        model = self._speaker.model
        return ForcedAlignment.of(self._graph(segment.words), model.transitions, options, [model.silence])

    def _with_repair(self, adapted: Adapted, segment: Segment, distortion: Distortion | None) -> Transcript:
        """Where the text does not fit, an utterance may be missing from it or from the audio."""
        forced = None
        with suppress(UtteranceError):
            forced = self._align(self._options, adapted, segment, distortion)
        if (forced is None or forced.score < DOUBTFUL) and len(segment.words) >= _FEW_WORDS:
            segmentation = Segmenter(self._speaker, self._vocabulary, adapted, segment).segmentation()
            if segmentation.notes and segmentation.anchored >= _LEAST_ANCHORED:
                with suppress(UtteranceError):
                    parts = [
                        self._align(self._last_resort, adapted, each, distortion) for each in segmentation.segments
                    ]
                    return joined(parts, self._speaker.utterances[segment.utterance].duration, segmentation.notes)
        if forced:
            return forced
        if segment.last - segment.first <= 4 * LONG_FRAMES:  # beyond that, so wide a beam takes too much memory
            with suppress(UtteranceError):
                return self._align(self._last_resort, adapted, segment, distortion)
        raise UtteranceError("its text does not fit its audio; check that they belong together")

    def _align(self, options: AlignOptions, adapted: Adapted, segment: Segment, start: Distortion | None) -> Transcript:
        speaker = self._speaker
        vocabulary = self._vocabulary
        features, result = Ready(speaker.key(segment), adapted, start).recognise(self._search(segment, options))
        path = result.path
        scorer = adapted.recogniser.compensator.scorer(result.distortion)
        spans, phones = vocabulary.times.words(path.alignment, segment.words), vocabulary.times.phones(path.alignment)
        confidences, score = Misfit(scorer, features.scored, path, phones, speaker.model.silences).rate(spans)
        words = map(TimedWord, spans, (vocabulary.names[span.label] for span in spans), confidences)
        return speaker.transcript(segment, words, phones, float(f"{score:.3g}"), features, result.distortion)

    def _not_aligned(self, segment: Segment) -> Interval:
        text = " ".join(self._vocabulary.names[word] for word in segment.words)
        return self._speaker.interval(segment, 0, segment.last - segment.first, f"{NOT_ALIGNED}: {text}")
