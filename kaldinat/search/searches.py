"""One pass of a compensated model over an utterance: decoding, or forced alignment with a transcript."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self

import numpy as np

from kaldinat.arrays import Flags, Floats, Ints
from kaldinat.compensation.compensator import Compensator, Scorer
from kaldinat.compensation.distortion import Distortion
from kaldinat.errors import KaldinatError, UtteranceError, advice
from kaldinat.features.parts import Features
from kaldinat.log import logger
from kaldinat.models.fst import Fst, Lattice
from kaldinat.models.transitions import TransitionModel
from kaldinat.options import option
from kaldinat.search.decoder import BestPath, Decoder, LatticeOptions, SearchOptions
from kaldinat.search.defaults import ALIGN_PROGRAM, ALIGN_STEP
from kaldinat.search.determinization import determinize_phones

_BLOCK_FRAMES = 480  # scored at once
_RULED_OUT = 1000.0  # in log-likelihood


@dataclass(frozen=True)
class AlignOptions:
    beam: float = option(ALIGN_PROGRAM.beam, "Beam of the search", above=0)
    retry_beam: float = option(ALIGN_PROGRAM.retry_beam, "Wider beam for a second try; 0 is none", minimum=0)
    careful: bool = option(False, "Fail where the transcript ends before the speech does")
    acoustic_scale: float = option(ALIGN_PROGRAM.acoustic_scale, "Scale on acoustic log-likelihoods", minimum=0)
    transition_scale: float = option(1.0, "Scale on the choice among forward transitions")
    self_loop_scale: float = option(1.0, "Scale on staying in a state or leaving it")
    boost_silence: float = 1.0  # Kaldi's programs have no such flag

    def __post_init__(self) -> None:
        if 0 < self.retry_beam <= self.beam:
            raise KaldinatError(f"--retry-beam={self.retry_beam:g} is not wider than --beam={self.beam:g}: widen it")


@dataclass(frozen=True)
class StepAlignOptions(AlignOptions):
    """With the defaults of Kaldi's steps."""

    beam: float = option(ALIGN_STEP.beam, "Beam of alignment", above=0)
    retry_beam: float = option(ALIGN_STEP.retry_beam, "Wider beam for a second try; 0 is none", minimum=0)
    acoustic_scale: float = option(
        ALIGN_STEP.acoustic_scale, "Scale on acoustic log-likelihoods in alignment", minimum=0
    )
    self_loop_scale: float = option(0.1, "Scale on staying in a state or leaving it")
    boost_silence: float = option(1.0, "Factor on the likelihood of optional silence in alignment", above=0)


@dataclass(frozen=True, eq=False)
class Result:
    path: BestPath
    distortion: Distortion
    lattice: Lattice | None = None


def score_blocks(scorer: Scorer, feats: Floats) -> Iterator[Floats]:
    """The log-likelihoods (frames, pdfs) of what the model scores, a block at a time."""
    for start in range(0, len(feats), _BLOCK_FRAMES):
        yield scorer.loglikes(feats[start : start + _BLOCK_FRAMES], start)


def all_loglikes(scorer: Scorer, feats: Floats) -> Floats:
    """The same as one array."""
    return np.concatenate(list(score_blocks(scorer, feats)))


@dataclass(frozen=True, eq=False)
class _SilenceScorer:
    """Scores as the search's `silence_floor` and `silence_only` ask."""

    scorer: Scorer
    search: "Search"

    def loglikes(self, feats: Floats, start: int = 0, wanted: Flags | None = None) -> Floats:
        scores = self.scorer.loglikes(feats, start, wanted)
        silence = scores[:, self.search.silence_columns]
        if self.search.silence_floor is not None:
            silence = np.maximum(silence, self.search.silence_floor[start : start + len(feats), None])
        if self.search.silence_only:
            scores[:] = silence.min(axis=1, keepdims=True) - _RULED_OUT
        scores[:, self.search.silence_columns] = silence
        return scores


@dataclass(frozen=True, eq=False)
class Search(ABC):
    """A graph with the settings of a search through it."""

    has_transcript: ClassVar[bool]
    decoder: Decoder
    silence_columns: Ints  # of the scores: those of optional silence
    _: KW_ONLY
    pdfs: Ints | None = None  # the pdf of each column, if not all are scored
    silence_floor: Floats | None = None  # (frames,) the least log-likelihood of those columns
    silence_only: bool = False  # rules out the other columns

    @abstractmethod
    def run(self, compensator: Compensator, features: Features, distortion: Distortion) -> Result:
        """The best path under the model as it is compensated for this distortion."""

    def first_pass(self, max_active: int) -> Self:
        """The search whose alignment only serves to re-estimate the distortion."""
        return self

    def second_pass(self, first: Result) -> Self:
        """The search that follows it."""
        return self


@dataclass(frozen=True, eq=False)
class Decoding(Search):
    """Through a decoding graph. With LatticeOptions it also makes a lattice."""

    has_transcript = False
    acoustic_scale: float
    options: SearchOptions
    best_path_only: bool = False

    @classmethod
    def of(cls, graph: Fst, transitions: TransitionModel, acoustic_scale: float, options: SearchOptions) -> Self:
        decoder = Decoder(graph, transitions.pdf_of_id)
        if not transitions.fits_graph(graph):
            raise KaldinatError("The graph is of another model's HMMs: make the graph from this model and its tree")
        return cls(decoder, np.unique(transitions.pdf_of_id[graph.wordless_labels()]), acoustic_scale, options)

    def narrowed(self, beam: float, max_active: int) -> Self:
        """For the best path alone, and with no wider beams than these."""
        own = self.options
        options = replace(own, beam=min(own.beam, beam), max_active=min(own.max_active, max_active))
        return replace(self, options=options, best_path_only=True)

    def first_pass(self, max_active: int) -> Self:
        return self.narrowed(self.options.beam, max_active)

    def run(self, compensator: Compensator, features: Features, distortion: Distortion) -> Result:
        blocks = score_blocks(_SilenceScorer(compensator.scorer(distortion, self.pdfs), self), features.scored)
        if isinstance(self.options, LatticeOptions) and not self.best_path_only:
            if found := self.decoder.lattice(blocks, self.acoustic_scale, self.options):
                return Result(found[0], distortion, found[1])
        elif path := self.decoder.best_path(blocks, self.acoustic_scale, self.options):
            return Result(path, distortion)
        remedy = advice("beam", "widen --beam", "check its audio")
        raise UtteranceError(f"no path through the graph lasts its {len(features)} frames; {remedy}")


@dataclass(frozen=True, eq=False)
class ForcedAlignment(Search):
    """Through the graph of one transcript, of which only the pdfs that the search can reach are scored."""

    has_transcript = True
    options: AlignOptions
    fallback: Result | None = None  # for when no path reaches the end

    @classmethod
    def of(cls, graph: Fst, transitions: TransitionModel, options: AlignOptions, silence: Sequence[int] = ()) -> Self:
        """`graph` is a training graph, without transition probabilities. `silence` is the optional phones."""
        ids = graph.ilabels[graph.ilabels > 0]
        if not len(ids):
            raise UtteranceError("its graph is empty; check its transcript")
        transitions.check_ids(ids)
        if not transitions.fits_graph(graph):
            raise UtteranceError("its graph is of another model's HMMs; compile it with this model and its tree")
        pdf_of_id = transitions.pdf_of_id
        is_used = np.bincount(pdf_of_id[ids], minlength=transitions.num_pdfs) > 0
        is_silence = np.bincount(pdf_of_id[np.isin(transitions.phone_of_id, silence)], minlength=len(is_used)) > 0
        # As in Kaldi, the boost also goes to any other phone that has a pdf of silence.
        boosts = options.acoustic_scale * np.log(options.boost_silence) * is_silence[pdf_of_id]
        costs = transitions.scaled_costs(options.transition_scale, options.self_loop_scale) - boosts
        columns = np.maximum(is_used.cumsum() - 1, 0)[pdf_of_id]
        decoder = Decoder(graph.careful() if options.careful else graph, columns, costs)
        return cls(decoder, np.flatnonzero(is_silence[is_used]), options, pdfs=np.flatnonzero(is_used))

    def second_pass(self, first: Result) -> Self:
        return replace(self, fallback=first)

    def run(self, compensator: Compensator, features: Features, distortion: Distortion) -> Result:
        scorer = _SilenceScorer(compensator.scorer(distortion, self.pdfs), self)

        def scores(frames: slice, wanted: Flags) -> Floats:
            return scorer.loglikes(features.scored[frames], frames.start, wanted)

        for beam in filter(None, (self.options.beam, self.options.retry_beam)):
            path = self.decoder.narrow_path(scores, len(features), self.options.acoustic_scale, SearchOptions(beam))
            if path and path.reached_final:
                return Result(path, distortion)
            logger.debug("No alignment was found with beam %g", beam)
        if self.fallback:
            return self.fallback
        remedy = "check it" + advice("retry-beam", ", or widen --retry-beam")
        raise UtteranceError(f"its {len(features)} frames do not fit its transcript; {remedy}")

    def lattice(
        self, transitions: TransitionModel, scorer: Scorer, features: Features, options: LatticeOptions
    ) -> Lattice:
        """The best alignment of each phone sequence within `options.lattice_beam`. `scorer` is of `self.pdfs`."""
        scale = self.options.acoustic_scale
        for beam in filter(None, (options.beam, self.options.retry_beam)):
            blocks = score_blocks(_SilenceScorer(scorer, self), features.scored)
            found = self.decoder.lattice(blocks, scale, replace(options, beam=beam, word_determinize=False))
            if found and found[0].reached_final:
                return determinize_phones(
                    found[1], transitions, scale, options.lattice_beam, options.delta, options.max_mem
                )
        raise UtteranceError("its lattice does not reach the end of its transcript; widen --final-beam")
