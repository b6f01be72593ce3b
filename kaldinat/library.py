"""Compensation and noise adaptive training on arrays, with no files or subprocesses."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.factory import make_compensator
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.plausibility import FeatureWatch
from kaldinat.compensation.steadying import Steadier
from kaldinat.errors import UtteranceError
from kaldinat.features.front_end import FrontEnd
from kaldinat.features.options import MfccOptions
from kaldinat.log import Tally
from kaldinat.models.accumulator import Accumulator, Origin
from kaldinat.models.acoustic import AcousticModel, require_kind
from kaldinat.models.fst import Fst
from kaldinat.models.gmm import GmmSet
from kaldinat.search.decoder import SearchOptions
from kaldinat.search.recogniser import AlignOptions, Recogniser, Result, SearchPass, score_blocks
from kaldinat.training.accumulation import Accumulation
from kaldinat.training.gmm.schedule import NatUpdateOptions, TrainNatOptions, gmm_schedule
from kaldinat.training.trainer import Iteration, Trainer

Table = Mapping[str, ArrayLike] | Iterable[tuple[str, ArrayLike]]


@dataclass(frozen=True, eq=False)
class Hypothesis:
    words: Ints  # word ids
    alignment: Ints  # a transition id for each frame
    distortion: Distortion


def _hypothesis(result: Result) -> Hypothesis:
    return Hypothesis(result.path.words, result.path.alignment, result.distortion)


class CompensatedModel:
    """A GMM or SGMM system that adapts to each utterance. Features are (frames, dim), with their deltas."""

    def __init__(
        self,
        model: AcousticModel,
        mfcc: MfccOptions = MfccOptions(),
        options: CompensationOptions = CompensationOptions(),
    ) -> None:
        front_end = FrontEnd.of_finished_features(None if options.compensation == "none" else mfcc, model.pdfs.dim)
        self._recogniser = Recogniser(model.transitions, make_compensator(model.pdfs, options, front_end), options)
        self._watch = FeatureWatch(front_end, self._recogniser.compensator)
        self._steadier = Steadier(self._recogniser.compensator, front_end, options)
        self._decoder = lru_cache(maxsize=1)(self._recogniser.decoder)

    def _steadied(self, feats: ArrayLike) -> Floats:
        return self._steadier.features(self._recogniser.checked(self._watch(feats)))

    def estimate(self, feats: ArrayLike, alignment: ArrayLike | None = None) -> Distortion:
        """The utterance's noise and channel; an alignment (transition ids) makes them more exact."""
        frames, distortion = self._recogniser.prepare(self._steadied(feats), None)
        if alignment is None:
            return self._recogniser.free_scorer(frames, distortion)[1]
        return self._recogniser.refine(frames, distortion, self._recogniser.aligned(alignment))

    def loglikes(self, feats: ArrayLike, distortion: Distortion | None = None) -> Floats:
        """(frames, pdfs), under the distortion given or else one that is estimated."""
        frames, distortion = self._recogniser.prepare(self._steadied(feats), distortion or self.estimate(feats))
        return np.concatenate(list(score_blocks(self._recogniser.compensator.scorer(distortion), frames)))

    def decode(self, graph: Fst, feats: ArrayLike, *, acoustic_scale: float = 0.1, beam: float = 13.0) -> Hypothesis:
        search = SearchPass(self._decoder(graph), acoustic_scale, SearchOptions(beam))
        return _hypothesis(self._recogniser.decode(search, self._steadied(feats)))

    def align(self, graph: Fst, feats: ArrayLike, *, beam: float = 10.0) -> Hypothesis:
        """To a training graph, as from Kaldi's compile-train-graphs, with the scales of Kaldi's steps."""
        options = AlignOptions(beam, 4 * beam, acoustic_scale=0.1, self_loop_scale=0.1)
        return _hypothesis(self._recogniser.align(graph, self._steadied(feats), options))


@dataclass
class _ArrayTrainer(Trainer[AcousticModel, Accumulator]):
    feats: Table | Callable[[], Table]
    alignments: Mapping[str, ArrayLike]
    mfcc: MfccOptions
    options: CompensationOptions
    distortions: dict[str, Distortion] = field(default_factory=dict)

    def accumulate(self, number: int, iteration: Iteration, model: AcousticModel) -> Accumulator:
        compensated = CompensatedModel(model, self.mfcc, iteration.compensation(number, self.options))
        recogniser = compensated._recogniser
        accumulation, tally = Accumulation(recogniser, Origin()), Tally()
        table = self.feats() if callable(self.feats) else self.feats
        for key, frames in table.items() if isinstance(table, Mapping) else table:
            with tally.utterance(key):
                if key not in self.alignments:
                    raise UtteranceError("it has no alignment; check that the tables are of the same data")
                posteriors = recogniser.aligned(self.alignments[key])
                self.distortions[key] = accumulation.add(
                    compensated._steadied(frames), posteriors, self.distortions.get(key)
                )
        tally.finish()
        return accumulation.accumulator


def train_nat(
    model: AcousticModel[GmmSet],
    feats: Table | Callable[[], Table],
    alignments: Table,
    *,
    num_iters: int = 8,
    mfcc: MfccOptions = MfccOptions(),
    options: CompensationOptions = CompensationOptions(),
) -> AcousticModel[GmmSet]:
    """The pseudo-clean model. Tables are mappings or (key, array) iterators, such as kaldi_io's.

    Features are held in memory, unless `feats` is a function that gives them afresh for each iteration.
    """
    require_kind(model.pdfs, GmmSet, "train_nat takes a GMM system: train an SGMM with kaldinat train-sgmm2-nat")
    schedule = gmm_schedule(model.pdfs, TrainNatOptions(num_iters, realign_iters=""), NatUpdateOptions())
    table = feats if callable(feats) else dict(feats)
    return _ArrayTrainer(schedule, table, dict(alignments), mfcc, options).train(model)
