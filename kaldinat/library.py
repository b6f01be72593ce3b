"""Compensation and noise adaptive training on arrays, with no files or subprocesses."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.options import CompensationOptions
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.front_end import FrontEnd
from kaldinat.features.options import MfccOptions
from kaldinat.features.parts import Features
from kaldinat.log import Tally
from kaldinat.models.accumulator import Accumulator, Origin
from kaldinat.models.acoustic import AcousticModel, require_kind
from kaldinat.models.fst import Fst, Lattice
from kaldinat.models.gmm import GmmSet
from kaldinat.options import as_numbers, checked, require_type
from kaldinat.recognition.finished_features import FinishedFeatures
from kaldinat.recognition.pipeline import Recogniser
from kaldinat.search.decoder import SearchOptions
from kaldinat.search.defaults import ALIGN_STEP, DECODE_ARRAYS
from kaldinat.search.searches import AlignOptions, Decoding, ForcedAlignment, Search, StepAlignOptions, all_loglikes
from kaldinat.training.accumulation import Accumulation
from kaldinat.training.discriminative import (
    Aligned,
    MmiAccumulation,
    MmiOptions,
    denominator_search,
    update_discriminatively,
)
from kaldinat.training.gmm.schedule import NatUpdateOptions, TrainNatOptions, gmm_schedule
from kaldinat.training.trainer import Iteration, Schedule, Trainer

Table = Mapping[str, ArrayLike] | Iterable[tuple[str, ArrayLike]]


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A path that `CompensatedModel` found.

    Attributes:
        words: (words,) ids, as in the graph's words.txt.
        alignment: (frames,) transition ids.
        distortion: The utterance's `Distortion`.

    >>> len(CompensatedModel(model).decode(graph, feats).alignment) == len(feats)
    True
    """

    words: Ints
    alignment: Ints
    distortion: Distortion


def _require_graph(graph: Fst) -> Fst:
    require_type("graph", graph, Fst, "what read_fst gives, or an entry of a table of FST")
    return graph


class CompensatedModel:
    """A GMM or SGMM that adapts to each utterance, on features. `SpeechSystem` takes audio, and LDA and SAT systems.

    Args:
        model: From `read_model`.
        mfcc: The `MfccOptions` of the features.
        options: `CompensationOptions`.

    Features are (frames, dim), as the model takes them: with their deltas, and less any mean.

    >>> CompensatedModel(read_model("exp/tri/final.mdl"), MfccOptions()).loglikes(feats).shape[0] == len(feats)
    True
    """

    def __init__(
        self,
        model: AcousticModel,
        mfcc: MfccOptions = MfccOptions(),
        options: CompensationOptions = CompensationOptions(),
    ) -> None:
        require_type("model", model, AcousticModel, "what read_model gives")
        require_type("mfcc", mfcc, MfccOptions, "MfccOptions")
        require_type("options", options, CompensationOptions, "CompensationOptions")
        front_end = FrontEnd.of_finished_features(mfcc if options.compensates else None, model.pdfs.dim)
        self._recogniser = Recogniser.of(model, front_end, options)
        self._finished = FinishedFeatures(self._recogniser, front_end)
        self._decoding = lru_cache(maxsize=1)(Decoding.of)

    def _features(self, feats: ArrayLike) -> Features:
        return self._finished(as_numbers("feats", feats))

    def _recognise(self, search: Search, feats: ArrayLike) -> Hypothesis:
        result = self._recogniser.recognise(search, self._features(feats))
        return Hypothesis(result.path.words, result.path.alignment, result.distortion)

    def estimate(self, feats: ArrayLike, alignment: ArrayLike | None = None) -> Distortion:
        """The utterance's `Distortion`.

        Args:
            feats: (frames, dim).
            alignment: (frames,) transition ids, which make it more exact.

        >>> CompensatedModel(model).estimate(feats, alignment).channel.shape
        (39,)
        """
        features = self._features(feats)
        start = self._recogniser.start(features)
        if alignment is None:
            return self._recogniser.estimate_without_graph(features, start)
        return self._recogniser.reestimate(features, start, self._recogniser.aligned(_ids(alignment)))

    def loglikes(self, feats: ArrayLike, distortion: Distortion | None = None) -> Floats:
        """(frames, pdfs) log-likelihoods, for any other decoder.

        Args:
            feats: (frames, dim).
            distortion: By default one is estimated.

        >>> CompensatedModel(model).loglikes(feats).shape == (len(feats), model.pdfs.num_pdfs)
        True
        """
        if distortion is not None:
            require_type("distortion", distortion, Distortion, "a Distortion, as from estimate")
            if self._recogniser.options.compensates:
                self._recogniser.stored(distortion.to_matrix())  # refuses one of another model
        scorer = self._recogniser.compensator.scorer(distortion or self.estimate(feats))
        return all_loglikes(scorer, self._features(feats).scored)

    def decode(
        self,
        graph: Fst,
        feats: ArrayLike,
        *,
        acoustic_scale: float = DECODE_ARRAYS.acoustic_scale,
        beam: float = DECODE_ARRAYS.beam,
    ) -> Hypothesis:
        """The best `Hypothesis`.

        Args:
            graph: HCLG.fst, from `read_fst`.
            feats: (frames, dim).
            acoustic_scale: Weighs the features against the graph.
            beam: A wider one is slower, and misses less.

        >>> CompensatedModel(model).decode(read_fst("exp/tri/graph/HCLG.fst"), feats).words.tolist()
        [6, 4]
        """
        checked(AlignOptions(acoustic_scale=acoustic_scale))
        options = checked(SearchOptions(beam))
        search = self._decoding(_require_graph(graph), self._recogniser.transitions, acoustic_scale, options)
        return self._recognise(search, feats)

    def align(self, graph: Fst, feats: ArrayLike, *, beam: float = ALIGN_STEP.beam) -> Hypothesis:
        """The `Hypothesis` of a known transcript, with the scales of Kaldi's steps.

        Args:
            graph: A training graph, as from Kaldi's compile-train-graphs.
            feats: (frames, dim).
            beam: Four times this is tried if it fails.

        >>> key, own = next(read_table("ark:exp/tri/fsts.1.gz", FST))
        >>> CompensatedModel(model).align(own, feats).words.tolist()
        [6, 4]
        """
        options = replace(checked(StepAlignOptions(beam, retry_beam=0)), retry_beam=4 * beam)
        return self._recognise(ForcedAlignment.of(_require_graph(graph), self._recogniser.transitions, options), feats)


def _ids(alignment: ArrayLike) -> Ints:
    ids = as_numbers("alignment", alignment)
    if ids.ndim != 1 or (ids != ids.round()).any():
        raise UtteranceError("its alignment is no row of whole numbers; give a transition id for each frame")
    return ids.astype(np.int32)


def _table(name: str, table: Table) -> dict[str, ArrayLike]:
    try:
        return dict(table)
    except (TypeError, ValueError):
        raise KaldinatError(f"{name} is no table: give a dict, or (key, array) pairs as from read_table") from None


@dataclass
class _ArrayTrainer(Trainer[AcousticModel, Accumulator]):
    feats: Table | Callable[[], Table]
    alignments: Mapping[str, ArrayLike]
    mfcc: MfccOptions
    options: CompensationOptions
    distortions: dict[str, Distortion] = field(default_factory=dict)

    def accumulate(self, number: int, iteration: Iteration, model: AcousticModel) -> Accumulator:
        require_type("options", self.options, CompensationOptions, "CompensationOptions")
        compensated = CompensatedModel(model, self.mfcc, iteration.compensation(number, self.options))
        accumulation = self.begin(compensated._recogniser)
        tally = Tally()
        table = self.feats() if callable(self.feats) else self.feats
        for key, frames in table.items() if isinstance(table, Mapping) else table:
            with tally.utterance(key):
                if key not in self.alignments:
                    raise UtteranceError("it has no alignment; check that the tables are of the same data")
                self.add(accumulation, key, compensated._features(frames), _ids(self.alignments[key]))
        tally.finish()
        accumulation.settle()
        return accumulation.accumulator

    def begin(self, recogniser: Recogniser) -> Accumulation:
        return Accumulation(recogniser, Origin())

    def add(self, accumulation: Accumulation, key: str, features: Features, alignment: Ints) -> None:
        recogniser = accumulation.recogniser
        start = self.distortions.get(key) or recogniser.start(features)
        self.distortions[key] = accumulation.add(recogniser, features, recogniser.aligned(alignment), start)


class _ArrayMmiTrainer(_ArrayTrainer):
    """Distortions and lattices are those of the first model."""

    def run(self, model: AcousticModel, graph: Fst, options: MmiOptions, silences: Sequence[int]) -> AcousticModel:
        require_type("model", model, AcousticModel, "what read_model gives")
        self._search = denominator_search(graph, model.transitions, options)
        self._mmi = options
        self._silences = silences
        self._lattices: dict[str, Lattice] = {}
        return self.train(model)

    def begin(self, recogniser: Recogniser) -> Accumulation:
        self._accumulation = MmiAccumulation(recogniser, Origin(), self._mmi)
        return self._accumulation

    def add(self, accumulation: Accumulation, key: str, features: Features, alignment: Ints) -> None:
        recogniser = accumulation.recogniser
        if key not in self.distortions:
            start = recogniser.start(features)
            self.distortions[key] = recogniser.reestimate(features, start, recogniser.aligned(alignment))
        utterance = Aligned(features, alignment, self.distortions[key])
        if key not in self._lattices:
            self._lattices[key] = self._accumulation.denominator_lattice(
                recogniser, self._search, utterance, self._silences
            )
        self._accumulation.add_lattice(recogniser, utterance, self._lattices[key])


def train_nat(
    model: AcousticModel[GmmSet],
    feats: Table | Callable[[], Table],
    alignments: Table,
    *,
    num_iters: int = 8,
    mfcc: MfccOptions = MfccOptions(),
    options: CompensationOptions = CompensationOptions(),
) -> AcousticModel[GmmSet]:
    """The pseudo-clean model, by noise adaptive training. A table is a mapping, or (key, array) pairs.

    Args:
        model: A GMM system to start from.
        feats: A table of (frames, dim). It is held in memory, unless it is a function that gives the table afresh.
        alignments: A table of (frames,) transition ids, which are kept as they are.
        num_iters: Iterations of EM.
        mfcc: The `MfccOptions` of the features.
        options: `CompensationOptions`.

    >>> alignments = read_table("ark:exp/tri/ali.1.gz", INT_VECTOR)
    >>> write_model("nat.mdl", train_nat(model, read_table("ark:feats.ark", MATRIX), alignments, num_iters=2))
    """
    require_type("model", model, AcousticModel, "what read_model gives")
    require_kind(model.pdfs, GmmSet, "train_nat takes a GMM system: train an SGMM with kaldinat train-sgmm2-nat")
    schedule = gmm_schedule(model.pdfs, checked(TrainNatOptions(num_iters, realign_iters="")), NatUpdateOptions())
    table = feats if callable(feats) else _table("feats", feats)
    return _ArrayTrainer(schedule, table, _table("alignments", alignments), mfcc, options).train(model)


def train_mmi(
    model: AcousticModel[GmmSet],
    feats: Table | Callable[[], Table],
    alignments: Table,
    graph: Fst,
    *,
    num_iters: int = 4,
    boost: float = 0.1,
    silence_phones: Sequence[int] = (1,),
    mfcc: MfccOptions = MfccOptions(),
    options: CompensationOptions = CompensationOptions(),
) -> AcousticModel[GmmSet]:
    """The model after boosted MMI through the compensation. The lattices are held in memory.

    Args:
        model: A GMM system, best from `train_nat`.
        feats: A table of (frames, dim), as for `train_nat`.
        alignments: A table of (frames,) transition ids.
        graph: Gives the denominator lattices. A weak language model is best, such as a unigram.
        num_iters: Iterations.
        boost: How much a competing path is favoured for each frame with a wrong phone.
        silence_phones: The ids of those that never count as wrong.
        mfcc: The `MfccOptions` of the features.
        options: `CompensationOptions`.

    >>> train_mmi(model, {"a": feats}, {"a": alignment}, graph, num_iters=2).pdfs.means.shape == model.pdfs.means.shape
    True
    """

    def update(_number: int, model: AcousticModel, total: Accumulator) -> tuple[AcousticModel, Floats]:
        return replace(model, pdfs=update_discriminatively(model.pdfs, total.stats, mmi)), total.stats.occupancy

    mmi = checked(MmiOptions(boost))
    iterations = [Iteration()] * checked(TrainNatOptions(num_iters)).num_iters
    table = feats if callable(feats) else _table("feats", feats)
    trainer = _ArrayMmiTrainer(Schedule(iterations, update), table, _table("alignments", alignments), mfcc, options)
    return trainer.run(model, _require_graph(graph), mmi, list(silence_phones))
