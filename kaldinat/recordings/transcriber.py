"""Recognises one speaker's utterances, cutting long ones at pauses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np

from kaldinat.directories.files import require_files
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.parts import Features
from kaldinat.formats.fst.arpa import compile_arpa
from kaldinat.formats.fst.graphs import read_fst
from kaldinat.formats.text import iter_lines, read_symbols, whole_number
from kaldinat.log import logger
from kaldinat.models.fst import Lattice
from kaldinat.options import option
from kaldinat.passes.adaptation import SPEAKER_PASSES, Ready
from kaldinat.recordings.dictionary import Dictionary, Vocabulary
from kaldinat.recordings.pretrained import PretrainedModel
from kaldinat.recordings.speaker import Segment, Speaker, TimedWord, Utterance
from kaldinat.recordings.transcript import Transcript, joined
from kaldinat.search.ctm import CtmMaker
from kaldinat.search.decoder import LatticeOptions
from kaldinat.search.defaults import DECODE_FOR_SPEAKER, DECODE_RECORDINGS
from kaldinat.search.graphs.lexicon import Lexicon
from kaldinat.search.graphs.lexicon_fst import Entry, lexicon_fst
from kaldinat.search.lattice import posteriors
from kaldinat.search.searches import Decoding, Result


@dataclass(frozen=True)
class TranscribeOptions:
    acwt: float = option(DECODE_RECORDINGS.acoustic_scale, "Scale on acoustic log-likelihoods", above=0)
    beam: float = option(DECODE_RECORDINGS.beam, "Beam of the search", above=0)
    max_active: int = option(DECODE_RECORDINGS.max_active, "Keep at most this many states a frame", minimum=1)


class Transcriber:
    """Through the model's graph, or one that is built from a dictionary and an ARPA language model."""

    def __init__(
        self, model: PretrainedModel, dictionary: Dictionary | None = None, language_model: Path | None = None
    ) -> None:
        self._model, self._vocabulary = model, None
        if language_model:
            if dictionary is None:
                raise KaldinatError("A language model needs a dictionary: give one too")
            spellings = dictionary.spellings
            self._vocabulary = vocabulary = Vocabulary(dictionary, spellings.values())
            ids = dict(zip(spellings, vocabulary.ids(spellings.values()), strict=True))
            self._names = {number: word for word, number in ids.items()}
            marks = {mark: vocabulary.back_off + n for n, mark in enumerate(("#0", "<s>", "</s>"))}
            graph = vocabulary.decoding_graph(compile_arpa(language_model, {"<eps>": 0} | ids | marks))
        elif model.graph_dir:
            require_files(model.graph_dir, ("HCLG.fst", "words.txt"), "make the graph with kaldinat make-graph")
            model.check_graph(model.graph_dir)
            graph = read_fst(model.graph_dir / "HCLG.fst")
            self._names = {number: word for word, number in read_symbols(model.graph_dir / "words.txt").items()}
            if graph.olabels.max(initial=0) > max(self._names, default=0):
                raise KaldinatError(f"{model.graph_dir / 'words.txt'} lacks words of the graph: make the graph again")
        else:
            raise KaldinatError(
                f"{model.name} has no decoding graph: give a dictionary and a language model, "
                "or name a graph of kaldinat make-graph with --graph-dir"
            )
        self._decoding = Decoding.of(graph, model.transitions, DECODE_RECORDINGS.acoustic_scale, LatticeOptions())

    def transcribe(
        self, utterances: Sequence[Utterance], options: TranscribeOptions
    ) -> list[Transcript | UtteranceError]:
        """For each utterance, its transcript or what is wrong with it."""
        if not utterances:
            return []
        speaker, faults = Speaker(self._model, utterances), dict[int, UtteranceError]()
        parts: list[list[Transcript]] = [[] for _ in utterances]
        segments = [
            segment for number in range(len(utterances)) for segment in speaker.cut_at_pauses(speaker.sounding(number))
        ]
        search = self._search(options)
        for ready in self._adapted(speaker, segments, search):
            segment = speaker.segments[ready.key]
            try:
                parts[segment.utterance].append(
                    self._describe(speaker, segment, *ready.recognise(search), options.acwt)
                )
            except UtteranceError as error:
                faults[segment.utterance] = error
        return [_whole(own, utterances[n].duration) if own else faults[n] for n, own in enumerate(parts)]

    def lattices(self, utterances: Sequence[Utterance], options: TranscribeOptions) -> list[Lattice]:
        if not utterances:
            return []
        speaker = Speaker(self._model, utterances)
        search = self._search(options)
        wholes = [speaker.whole(number) for number in range(len(utterances))]
        return [cast(Lattice, ready.recognise(search)[1].lattice) for ready in self._adapted(speaker, wholes, search)]

    def _search(self, options: TranscribeOptions) -> Decoding:
        beams = LatticeOptions(options.beam, options.max_active, lattice_beam=DECODE_RECORDINGS.lattice_beam)
        return replace(self._decoding, acoustic_scale=options.acwt, options=beams)

    def _adapted(self, speaker: Speaker, segments: Sequence[Segment], search: Decoding) -> Iterator[Ready]:
        early_search = search.narrowed(DECODE_FOR_SPEAKER.beam, DECODE_FOR_SPEAKER.max_active)
        return speaker.adapted(segments, lambda key: early_search, SPEAKER_PASSES)

    def _describe(
        self, speaker: Speaker, segment: Segment, features: Features, result: Result, acoustic_scale: float
    ) -> Transcript:
        """A word's confidence is the lattice's posterior of its least certain phone, over that phone's frames."""
        assert result.lattice is not None
        path, phone_of_id, times = result.path, self._model.transitions.phone_of_id, self._times(result)
        frame_posteriors = posteriors(result.lattice, acoustic_scale)[0]
        agree = phone_of_id[frame_posteriors.ids] == phone_of_id[path.alignment][frame_posteriors.frames]
        support = np.bincount(frame_posteriors.frames, frame_posteriors.weights * agree, len(path.alignment)).clip(0, 1)
        phones, words = times.phones(path.alignment), []
        for span in times.heard_words(path):
            own = [phone for phone in phones if span.start <= phone.start < span.end]
            confidence = min((support[start : start + frames].mean() for _, start, frames in own), default=0.0)
            words.append(TimedWord(span, self._names[span.label], confidence))
        return speaker.transcript(segment, words, phones, 1.0, features, result.distortion)

    def _times(self, result: Result) -> CtmMaker:
        if self._vocabulary:
            return self._vocabulary.times
        entries = [entry for word in set(result.path.words.tolist()) for entry in self._pronunciations.get(word, ())]
        silence = [self._model.silence]
        return CtmMaker(self._model.transitions, Lexicon(lexicon_fst(entries, silence, 0.5)), silence)

    @cached_property
    def _pronunciations(self) -> dict[int, list[Entry]]:
        entries: dict[int, list[Entry]] = {}
        path = self._model.graph_dir and self._model.graph_dir / "phones/align_lexicon.int"
        for line in iter_lines(path) if path and path.is_file() else ():
            if len(numbers := [whole_number(field, str(path)) for field in line.split()]) > 2:
                entries.setdefault(numbers[0], []).append((numbers[0], 1.0, numbers[2:]))
        if not entries:
            logger.warning("%s is missing, so the times of words are rough: copy it from the lang directory", path)
        return entries


def _whole(parts: Sequence[Transcript], duration: float) -> Transcript:
    """Its score is the mean of its words' confidences."""
    whole = joined(parts, duration)
    return replace(whole, score=round(float(np.mean([word.confidence for word in whole.words] or 0.0)), 3))
