"""Beam search through a graph, for the best path or a lattice."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from kaldinat._kernels.search import Graph, Search
from kaldinat.arrays import Flags, Floats, Ints
from kaldinat.errors import KaldinatError, UtteranceError, advice
from kaldinat.log import logger
from kaldinat.models.fst import Fst, Lattice, offsets_of
from kaldinat.options import ignored, option
from kaldinat.search.defaults import DECODE_PROGRAM, NO_LIMIT
from kaldinat.search.determinization import determinize

_LEAST_BEAM = 1e-3  # in place of 0, where rounding could prune the best path itself
# The arcs of a state-level lattice held at once, beyond which the lattice beam is narrowed.
MAX_LATTICE_ARCS = 2_500_000
_LAZY_FRAMES = 48
LazyScores = Callable[[slice, Flags], Floats]  # of those frames, for the columns that are flagged


@dataclass(frozen=True)
class SearchOptions:
    beam: float = option(
        DECODE_PROGRAM.beam, "Drop states that cost this much more than the best at their frame", minimum=0
    )
    max_active: int = option(NO_LIMIT, "Tighten the beam to keep at most this many states a frame", minimum=1)
    min_active: int = option(20, "Loosen the beam to keep at least this many states a frame", minimum=0)
    beam_delta: float = option(0.5, "Margin added to a beam that --max-active or --min-active has set", minimum=0)
    hash_ratio: float = ignored(2.0)


@dataclass(frozen=True)
class LatticeOptions(SearchOptions):
    min_active: int = option(200, "Loosen the beam to keep at least this many states a frame", minimum=0)
    lattice_beam: float = option(
        DECODE_PROGRAM.lattice_beam, "Keep paths that cost up to this much more than the best", minimum=0
    )
    determinize_lattice: bool = option(True, "Keep only the best path of each word sequence, in a CompactLattice")
    word_determinize: bool = option(True, "If false, the CompactLattice keeps every path of the search")
    delta: float = option(1 / 1024, "Costs that differ by less are equal in determinization", minimum=0)
    max_mem: int = option(50_000_000, "Bytes for determinization, which narrows the lattice beam to fit; 0: no limit")
    phone_determinize: bool = ignored(True)
    minimize: bool = ignored(False)
    prune_interval: int = ignored(25)
    memory_pool_tokens_block_size: int = ignored(256)
    memory_pool_links_block_size: int = ignored(256)


@dataclass(frozen=True, eq=False)
class BestPath:
    alignment: Ints  # (frames,) transition ids
    words: Ints  # (words,)
    word_frames: Ints  # (words,) frames before each word's label, which a graph may put before or within the word
    graph_cost: float
    acoustic_cost: float  # unscaled
    reached_final: bool
    loglikes: Floats = field(default_factory=lambda: np.zeros(0))  # (frames,) unscaled; a lattice's path has none

    def score(self, acoustic_scale: float) -> float:
        """Its log-probability, with scaled acoustics."""
        return -self.graph_cost - acoustic_scale * self.acoustic_cost

    def check_ending(self, key: str, allow_partial: bool) -> None:
        """A path that is in no final state is an error, or with `allow_partial` a warning."""
        if not self.reached_final:
            if not allow_partial:
                remedy = "widen --beam" + advice("allow-partial", ", or give --allow-partial=true")
                raise UtteranceError(f"no final state was reached; {remedy}")
            logger.warning("No final state was reached for %s, so its words may be cut short", key)


class Decoder:
    """Input label i is scored by column `columns[i]` of the log-likelihoods, and costs `extra_costs[i]` more.

    An utterance's log-likelihoods come as blocks of (frames, columns). A search gives None if no path lives to
    the last frame; if none there is in a final state, all count as final and `reached_final` is false.
    """

    def __init__(self, fst: Fst, columns: Ints, extra_costs: Floats | None = None) -> None:
        if fst.start < 0:
            raise UtteranceError("The graph is empty: make it again, and check its log")
        if (highest := fst.ilabels.max(initial=0)) >= len(columns):
            raise KaldinatError(
                f"The graph has transition id {highest} but the model has only {len(columns) - 1}: "
                "make the graph from this model and its tree"
            )
        self._fst = fst
        self._extra_costs = np.zeros(len(columns), np.float32)
        if extra_costs is not None:
            self._extra_costs[1:] = extra_costs[1:]
        columns = np.ascontiguousarray(columns, np.int32)
        self._graph = Graph(
            fst.start, fst.finals, fst.offsets, fst.ilabels, fst.weights, fst.next_states, columns, self._extra_costs
        )
        if self._graph.has_epsilon_cycle:
            raise KaldinatError("The graph has a cycle of arcs that take no frame: remove it with fstrmepsilon")

    def best_path(self, blocks: Iterable[Floats], acoustic_scale: float, options: SearchOptions) -> BestPath | None:
        found = self._search(blocks, acoustic_scale, options, 0.0).finish()
        return self._describe(found.best, found.reached_final) if found else None

    def narrow_path(
        self, scores: LazyScores, frames: int, acoustic_scale: float, options: SearchOptions
    ) -> BestPath | None:
        """The same through a transcript's graph, where the search can reach only a few columns in each short block."""
        search = self._search((), acoustic_scale, options, 0.0)
        for start in range(0, frames, _LAZY_FRAMES):
            block = scores(slice(start, start + _LAZY_FRAMES), search.columns_within(_LAZY_FRAMES))
            search.advance(np.ascontiguousarray(block, np.float32))
        return self._describe(found.best, found.reached_final) if (found := search.finish()) else None

    def lattice(
        self, blocks: Iterable[Floats], acoustic_scale: float, options: LatticeOptions
    ) -> tuple[BestPath, Lattice] | None:
        found = self._state_lattice(blocks, acoustic_scale, options)
        if found is None:
            return None
        best, lattice, beam = found
        if options.determinize_lattice and options.word_determinize:
            lattice, beam = determinize(lattice, acoustic_scale, beam, options.delta, options.max_mem)
        if beam < 0.99 * min(options.lattice_beam, 1e9):
            logger.warning("The lattice beam was narrowed to %.3g to bound the memory of a large lattice.", beam)
        return best, replace(lattice, compact=options.determinize_lattice)

    def _search(self, blocks: Iterable[Floats], scale: float, options: SearchOptions, lattice_beam: float) -> Search:
        most = min(options.max_active, NO_LIMIT)
        least = min(options.min_active, most)
        beam = max(options.beam, _LEAST_BEAM)
        search = Search(self._graph, scale, beam, options.beam_delta, most, least, lattice_beam, MAX_LATTICE_ARCS)
        for block in blocks:
            search.advance(np.ascontiguousarray(block, np.float32))
        return search

    def _state_lattice(
        self, blocks: Iterable[Floats], acoustic_scale: float, options: LatticeOptions
    ) -> tuple[BestPath, Lattice, float] | None:
        search = self._search(blocks, acoustic_scale, options, max(options.lattice_beam, _LEAST_BEAM))
        found = search.finish()
        beam = search.lattice_beam
        del search  # frees the trellis before the lattice is built
        if found is None:
            return None
        links, path, reached_final = found
        ids, words, graph_costs = self._labels_and_costs(links["arc"], reached_final)
        sources, targets = links["source"], links["target"]
        costs = (graph_costs, 0 - links["loglike"])
        lattice = Lattice.from_arcs(0, targets[-1], sources, targets, words, costs, offsets_of(ids > 0), ids[ids > 0])
        return self._describe(path, reached_final), lattice, beam

    def _labels_and_costs(self, arcs: Ints, reached_final: bool) -> tuple[Ints, Ints, Floats]:
        """Of the links' arcs, which end with the final weights, given as ~state."""
        fst = self._fst
        inner, ends = arcs[arcs >= 0], ~arcs[arcs < 0]
        ids = fst.ilabels[inner]
        none = np.zeros(len(ends), np.int32)
        finals = fst.finals[ends] if reached_final else none
        costs = np.concatenate([fst.weights[inner] + self._extra_costs[ids], finals], dtype=np.float32)
        return np.concatenate([ids, none]), np.concatenate([fst.olabels[inner], none]), costs

    def _describe(self, path: NDArray[np.void], reached_final: bool) -> BestPath:
        ids, words, costs = self._labels_and_costs(path["arc"], reached_final)
        spoken = np.flatnonzero(words)
        graph_cost = float(costs.sum(dtype=float))
        loglike = float(path["loglike"].sum(dtype=float))
        word_frames = offsets_of(ids > 0)[spoken]
        return BestPath(
            ids[ids > 0], words[spoken], word_frames, graph_cost, -loglike, reached_final, path["loglike"][ids > 0]
        )
