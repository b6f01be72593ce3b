"""Recognises one speaker's passages, cutting long ones at pauses."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import cast

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.directories.agreement import check_graph
from kaldinat.directories.files import require_files
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.fst.arpa import compile_arpa
from kaldinat.formats.fst.graphs import read_fst
from kaldinat.formats.text import iter_lines, read_symbols, whole_number
from kaldinat.log import logger
from kaldinat.models.fst import Lattice
from kaldinat.options import option
from kaldinat.passes.adaptation import SPEAKER_PASSES
from kaldinat.recordings.dictionary import Dictionary, Vocabulary
from kaldinat.recordings.model import Model
from kaldinat.recordings.speaker import Passage, Piece, Speaker
from kaldinat.recordings.transcript import Transcript, joined
from kaldinat.search.ctm import CtmMaker
from kaldinat.search.decoder import LatticeOptions
from kaldinat.search.graphs.lexicon import Lexicon
from kaldinat.search.graphs.lexicon_fst import Entry, lexicon_fst
from kaldinat.search.lattice import posteriors
from kaldinat.search.recogniser import Recogniser, Result, SearchPass
from kaldinat.training.speaker_adaptation import Adapted


@dataclass(frozen=True)
class TranscribeOptions:
    acwt: float = option(0.077, "Scale on acoustic log-likelihoods", above=0)
    beam: float = option(13.0, "Beam of the search", above=0)
    max_active: int = option(7000, "Keep at most this many states a frame", minimum=1)


class Transcriber:
    """Through the model's graph, or one that is built from a dictionary and an ARPA language model."""

    def __init__(self, model: Model, dictionary: Dictionary | None = None, language_model: Path | None = None) -> None:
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
            check_graph(model.graph_dir, model.folder / "final.mdl", model.transitions)
            graph = read_fst(model.graph_dir / "HCLG.fst")
            self._names = {number: word for word, number in read_symbols(model.graph_dir / "words.txt").items()}
            if graph.olabels.max(initial=0) > max(self._names, default=0):
                raise KaldinatError(f"{model.graph_dir / 'words.txt'} lacks words of the graph: make the graph again")
        else:
            raise KaldinatError(
                f"{model.name} has no decoding graph: make one with kaldinat make-graph, name one with --graph-dir, "
                "or give a dictionary and a language model"
            )
        self._decoder = model.system.recogniser.decoder(graph)

    def transcribe(self, passages: Sequence[Passage], options: TranscribeOptions) -> list[Transcript | UtteranceError]:
        """For each passage, its transcript or what is wrong with it."""
        if not passages:
            return []
        speaker, faults = Speaker(self._model, passages), dict[int, UtteranceError]()
        parts: list[list[Transcript]] = [[] for _ in passages]
        pieces = [piece for number in range(len(passages)) for piece in speaker.cut_at_pauses(speaker.whole(number))]
        for piece, decode in self._decodings(speaker, pieces, options):
            try:
                parts[piece.passage].append(self._describe(speaker, piece, decode(), options.acwt))
            except UtteranceError as error:
                faults[piece.passage] = error
        return [_whole(own, passages[n].duration) if own else faults[n] for n, own in enumerate(parts)]

    def lattices(self, passages: Sequence[Passage], options: TranscribeOptions) -> list[Lattice]:
        if not passages:
            return []
        speaker = Speaker(self._model, passages)
        decodings = self._decodings(speaker, [*map(speaker.whole, range(len(passages)))], options)
        return [cast(Lattice, decode().lattice) for _, decode in decodings]

    def _decodings(
        self, speaker: Speaker, pieces: Sequence[Piece], options: TranscribeOptions
    ) -> Iterator[tuple[Piece, Callable[[], Result]]]:
        """Each piece, with the last passes over it."""
        search = SearchPass(
            self._decoder, options.acwt, LatticeOptions(options.beam, options.max_active, lattice_beam=6.0)
        )

        def early_pass(recogniser: Recogniser, _key: str, feats: Floats, distortion: Distortion) -> Result:
            return recogniser.search(search.narrowed(10.0, 2000), feats, distortion, lattice=False)

        def last_passes(key: str, adapted: Adapted, distortion: Distortion | None) -> Result:
            return adapted.recogniser.decode(search, adapted.features(key), distortion)

        return (
            (speaker.pieces[ready[0]], partial(last_passes, *ready))
            for ready in speaker.adapted(pieces, early_pass, SPEAKER_PASSES)
        )

    def _describe(self, speaker: Speaker, piece: Piece, result: Result, acoustic_scale: float) -> Transcript:
        """A word's confidence is the lattice's posterior of its least certain phone, over that phone's frames."""
        assert result.lattice is not None
        path, phone_of_id, times = result.path, self._model.transitions.phone_of_id, self._times(result)
        shares = posteriors(result.lattice, acoustic_scale)[0]
        agree = phone_of_id[shares.ids] == phone_of_id[path.alignment][shares.frames]
        support = np.bincount(shares.frames, shares.weights * agree, len(path.alignment)).clip(0, 1)
        phones, words = times.phones(path.alignment), []
        for span in times.heard_words(path):
            own = [phone for phone in phones if span.start <= phone.start < span.end]
            confidence = min((support[start : start + frames].mean() for _, start, frames in own), default=0.0)
            words.append(speaker.word(piece, span, self._names[span.label], confidence, own))
        return speaker.transcript(piece, words, 1.0, result.distortion)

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
