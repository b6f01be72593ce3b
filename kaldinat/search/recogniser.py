"""The passes of recognition and alignment, which refine an utterance's distortion as they go."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from kaldinat.arrays import Flags, Floats, Ints
from kaldinat.compensation.compensator import Compensator, Scorer
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.dropouts import fill_dropouts
from kaldinat.compensation.estimation import DistortionEstimator
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.pauses import PauseFloor, PauseModel, PausesOnly
from kaldinat.compensation.prior import ChannelPrior
from kaldinat.compensation.speech_presence import TRIMMED_FRAMES, Words, judge_words
from kaldinat.compensation.windows import windows_of
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.front_end import check_features
from kaldinat.log import logger
from kaldinat.models.fst import Fst, Lattice
from kaldinat.models.posteriors import Posteriors
from kaldinat.models.transitions import TransitionModel
from kaldinat.options import option
from kaldinat.search.decoder import BestPath, Decoder, LatticeOptions, SearchOptions

_BLOCK_FRAMES = 480  # scored at once
_FIRST_ACTIVE = 600  # states a frame, in the pass that only serves the distortion


@dataclass(frozen=True)
class AlignOptions:
    beam: float = option(200.0, "Beam of the search", above=0)
    retry_beam: float = option(0.0, "Wider beam for a second try; 0 is none", minimum=0)
    careful: bool = option(False, "Fail where the transcript ends before the speech does")
    acoustic_scale: float = option(1.0, "Scale on acoustic log-likelihoods", minimum=0)
    transition_scale: float = option(1.0, "Scale on the choice among forward transitions")
    self_loop_scale: float = option(1.0, "Scale on staying in a state or leaving it")

    def __post_init__(self) -> None:
        if 0 < self.retry_beam <= self.beam:
            raise KaldinatError(f"--retry-beam={self.retry_beam:g} is not wider than --beam={self.beam:g}: widen it")


@dataclass(frozen=True, eq=False)
class Result:
    path: BestPath
    distortion: Distortion
    lattice: Lattice | None = None


def score_blocks(scorer: Scorer, feats: Floats) -> Iterator[Floats]:
    for start in range(0, len(feats), _BLOCK_FRAMES):
        yield scorer.loglikes(feats[start : start + _BLOCK_FRAMES], start)


@dataclass(frozen=True)
class SearchPass:
    """How one pass goes through a graph. With LatticeOptions it can make a lattice."""

    decoder: Decoder
    acoustic_scale: float
    options: SearchOptions

    def narrowed(self, beam: float, max_active: int) -> "SearchPass":
        own = self.options
        return replace(self, options=replace(own, beam=min(own.beam, beam), max_active=min(own.max_active, max_active)))

    def __call__(self, scorer: Scorer, feats: Floats, distortion: Distortion, lattice: bool = True) -> Result:
        blocks = score_blocks(scorer, feats)
        if lattice and isinstance(self.options, LatticeOptions):
            if found := self.decoder.lattice(blocks, self.acoustic_scale, self.options):
                return Result(found[0], distortion, found[1])
        elif path := self.decoder.best_path(blocks, self.acoustic_scale, self.options):
            return Result(path, distortion)
        raise UtteranceError(f"no path through the graph lasts its {len(feats)} frames; widen --beam")


class Recogniser:
    """A model with its compensation. Where a method takes a `distortion`, that is where estimation starts."""

    def __init__(self, transitions: TransitionModel, compensator: Compensator, options: CompensationOptions) -> None:
        self.transitions = transitions
        self.compensator = compensator
        self.estimator = DistortionEstimator(compensator, options)
        self.noise_iters = options.noise_iters if compensator.mismatch is not None else 0
        self.dimension_seen = False

    def using(self, compensator: Compensator, prior: ChannelPrior | None = None) -> "Recogniser":
        """With a variant of the compensator, such as one speaker's. Distortions start as before."""
        other = copy(self)
        other.compensator = compensator
        other.estimator = self.estimator.using(compensator, prior)
        return other

    def with_noise_iters(self, noise_iters: int) -> "Recogniser":
        other = copy(self)
        other.noise_iters = noise_iters
        return other

    def prepare(self, feats: Floats, distortion: Distortion | None) -> tuple[Floats, Distortion]:
        """The checked features, and the distortion to start from."""
        feats = self.checked(feats)
        return feats, distortion or self.estimator.start(feats)

    def checked(self, feats: Floats) -> Floats:
        """The features as the kernels take them."""
        compensator, mismatch = self.compensator, self.compensator.mismatch
        if feats.size and (feats.ndim != 2 or feats.shape[1] not in (compensator.dim, compensator.input_dim)):
            # One odd utterance is skipped; if the first is wrong, so is the whole input.
            raise (UtteranceError if self.dimension_seen else KaldinatError)(
                f"The features have dimension {feats.shape[-1]} but the model has {self.compensator.dim}: "
                "use the MFCC config and the deltas that the model was trained with"
            )
        self.dimension_seen |= bool(feats.size)
        check_features(feats)
        feats = np.ascontiguousarray(feats, np.float32)
        if mismatch and feats.shape[1] < compensator.input_dim:  # projected already, as in Kaldi's pipelines
            feats = np.hstack([windows_of(mismatch).streams(feats), feats])
        return fill_dropouts(feats, mismatch) if mismatch else feats

    def pdf_posteriors(self, feats: Floats, posteriors: Posteriors) -> Posteriors:
        """From posteriors of transition ids, once checked."""
        if posteriors.num_frames != len(feats):
            raise UtteranceError(
                f"it has {len(feats)} frames but its alignment has {posteriors.num_frames}; align it again"
            )
        if not len(posteriors.ids) or not np.isfinite(posteriors.weights).all():
            raise UtteranceError("its posteriors are empty or not finite; make them again")
        self.transitions.check_ids(posteriors.ids)
        return posteriors.mapped(self.transitions.pdf_of_id)

    def aligned(self, alignment: ArrayLike) -> Posteriors:
        """Of an alignment from outside, once checked."""
        posteriors = Posteriors.from_alignment(np.asarray(alignment))
        self.transitions.check_alignment(posteriors.ids)
        return posteriors

    def refine(self, feats: Floats, distortion: Distortion, posteriors: Posteriors) -> Distortion:
        return self.estimator.refine(distortion, feats, self.pdf_posteriors(feats, posteriors), self.noise_iters)

    def free_scorer(self, feats: Floats, distortion: Distortion) -> tuple[Scorer, Distortion]:
        """For prepared features and no graph: the distortion is refined from each frame's best pdf."""
        if self.is_undistorted(feats, distortion):
            distortion = self.estimator.background.undistorted
        elif self.noise_iters:
            blocks = score_blocks(self.compensator.scorer(distortion), feats)
            best = Posteriors.from_alignment(np.concatenate([block.argmax(axis=1) for block in blocks]))
            distortion = self.estimator.refine(distortion, feats, best, self.noise_iters)
        return self.compensator.scorer(distortion), distortion

    def frame_loglikes(self, feats: Floats, distortion: Distortion, alignment: Ints) -> Floats:
        pdfs, columns = np.unique(self.transitions.pdf_of_id[alignment], return_inverse=True)
        blocks = score_blocks(self.compensator.scorer(distortion, pdfs), feats)
        by_block = np.split(columns, range(_BLOCK_FRAMES, len(feats), _BLOCK_FRAMES))
        return np.concatenate([block[np.arange(len(own)), own] for block, own in zip(blocks, by_block, strict=True)])

    def decoder(self, graph: Fst) -> Decoder:
        decoder = Decoder(graph, self.transitions.pdf_of_id)
        if not self.transitions.fits_graph(graph):
            raise KaldinatError("The graph is of another model's HMMs: make the graph from this model and its tree")
        return decoder

    def decode(self, search: SearchPass, feats: Floats, distortion: Distortion | None = None) -> Result:
        """Two passes, with the distortion refined between them. With LatticeOptions the last makes a lattice.

        Where compensation could do harm, because no distortion or no speech is evident, the plain model decides.
        """
        feats, distortion = self.prepare(feats, distortion)
        if self.compensator.mismatch is None:
            return self.search(search, feats, distortion)
        compensator, background = self.compensator, self.estimator.background
        if self.is_undistorted(feats, distortion):
            return self.search(search, feats, background.undistorted)
        pauses, silence = PauseModel.fit(feats, background, distortion), search.decoder.pause_columns
        if self.noise_iters:
            scores = PauseFloor(compensator.scorer(distortion), pauses, silence)
            first = search.narrowed(search.options.beam, _FIRST_ACTIVE)(scores, feats, distortion, False)
            distortion = self.refine(feats, distortion, Posteriors.from_alignment(first.path.alignment))
        scorer: Scorer = PauseFloor(compensator.scorer(distortion), pauses, silence)
        result = search(scorer, feats, distortion)
        count = len(result.path.words)
        if len(feats) < TRIMMED_FRAMES and count != 1:  # the noise may have been fitted to a word, or to its middle
            with suppress(UtteranceError):
                plain = self.search(search, feats, background.undistorted)
                if not count or (plain.path.reached_final and 0 < len(plain.path.words) < count):
                    return replace(plain, distortion=distortion)
        verdict = self._judge(feats, result, silence)
        if verdict is Words.EVIDENT:
            return result
        wordless = verdict is Words.NOISE and len(silence)
        scorer = PausesOnly(scorer, silence) if wordless else compensator.scorer(background.undistorted)
        with suppress(UtteranceError):
            other = search(scorer, feats, distortion)
            if other.path.reached_final and len(other.path.words) < len(result.path.words):
                return other
        return result

    def is_undistorted(self, feats: Floats, distortion: Distortion) -> bool:
        """With no steps on the distortion, it is taken as it was given."""
        return bool(self.noise_iters) and not self.estimator.is_evident(distortion, feats)

    def _judge(self, feats: Floats, result: Result, silence: Ints) -> Words:
        path = result.path
        assert path.loglikes is not None
        spoken = ~np.isin(self.transitions.pdf_of_id[path.alignment], silence)
        return judge_words(len(path.words), path.loglikes, spoken, feats, self.estimator.background, result.distortion)

    def search(self, search: SearchPass, feats: Floats, distortion: Distortion, lattice: bool = True) -> Result:
        """One pass over prepared features."""
        return search(self.compensator.scorer(distortion), feats, distortion, lattice)

    def search_with_pauses(self, search: SearchPass, feats: Floats, distortion: Distortion) -> Result:
        """The same for the best path, with silence floored by a model of the utterance's pauses."""
        scorer = self.compensator.scorer(distortion)
        if self.compensator.mismatch:
            pauses = PauseModel.fit(feats, self.estimator.background, distortion)
            scorer = PauseFloor(scorer, pauses, search.decoder.pause_columns)
        return search(scorer, feats, distortion, lattice=False)

    def align(
        self,
        graph: Fst,
        feats: Floats,
        options: AlignOptions,
        distortion: Distortion | None = None,
        *,
        refine: bool = True,
        extra_costs: Floats | float = 0.0,
        pause_pdfs: Sequence[int] = (),
        pauses: Callable[[Floats], Floats] | None = None,
    ) -> Result:
        """`graph` is a training graph, without transition probabilities. Only its pdfs are scored.

        `extra_costs` is indexed by transition id. `pause_pdfs` are floored, or a masked phone could take over a pause:
        by the frames' scores under `pauses`, or else under a model of the utterance's own.
        """
        feats, distortion = self.prepare(feats, distortion)
        ids = graph.ilabels[graph.ilabels > 0]
        if not len(ids):
            raise UtteranceError("its graph is empty; check its transcript")
        self.transitions.check_ids(ids)
        if not self.transitions.fits_graph(graph):
            raise UtteranceError("its graph is of another model's HMMs; compile it with this model and its tree")
        used = np.bincount(self.transitions.pdf_of_id[ids], minlength=self.compensator.num_pdfs) > 0
        decoder = Decoder(
            graph.careful() if options.careful else graph,
            np.maximum(used.cumsum() - 1, 0)[self.transitions.pdf_of_id],
            self.transitions.scaled_costs(options.transition_scale, options.self_loop_scale) + extra_costs,
        )

        pdfs = np.flatnonzero(used)
        silence = np.flatnonzero(np.isin(pdfs, pause_pdfs))
        if not pauses and len(silence) and self.compensator.mismatch and len(feats) >= TRIMMED_FRAMES:
            pauses = PauseModel.fit(feats, self.estimator.background, distortion)
        floors = pauses(feats) if pauses else None

        def best_path(distortion: Distortion) -> BestPath:
            scorer = self.compensator.scorer(distortion, pdfs)

            def scores(frames: slice, wanted: Flags) -> Floats:
                block = scorer.loglikes(feats[frames], frames.start, wanted)
                if floors is not None:
                    block[:, silence] = np.maximum(block[:, silence], floors[frames, None])
                return block

            for beam in filter(None, (options.beam, options.retry_beam)):
                if beam != options.beam:
                    logger.debug("Retrying with beam %g", beam)
                path = decoder.narrow_path(scores, len(feats), options.acoustic_scale, SearchOptions(beam))
                if path and path.reached_final:
                    return path
            raise UtteranceError(f"its {len(feats)} frames do not fit its transcript; check it, or widen --retry-beam")

        result = Result(best_path(distortion), distortion)
        if not (refine and self.noise_iters):
            return result
        refined = self.refine(feats, distortion, Posteriors.from_alignment(result.path.alignment))
        with suppress(UtteranceError):
            return Result(best_path(refined), refined)
        return result
