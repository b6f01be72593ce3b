"""One job of one training iteration."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.speaker import SpeakerTransform
from kaldinat.errors import UtteranceError
from kaldinat.formats.accumulator import write_accumulator
from kaldinat.formats.codecs import INT_VECTOR, MATRIX, Codec
from kaldinat.formats.data_dir import DataDir
from kaldinat.formats.fst import FST, LATTICE, read_fst
from kaldinat.formats.tables import RandomAccessTable, TableWriter
from kaldinat.log import Tally, logger
from kaldinat.models.fst import Fst, Lattice
from kaldinat.models.posteriors import Posteriors
from kaldinat.search.decoder import Decoder, LatticeOptions
from kaldinat.search.lattice import boosted
from kaldinat.search.recogniser import Recogniser
from kaldinat.steps.alignment_dir import read_alignments
from kaldinat.steps.feature_pipeline import FeaturePipeline
from kaldinat.steps.jobs import Job
from kaldinat.steps.lang_dir import Lang
from kaldinat.steps.outcome import report_job
from kaldinat.steps.speakers import speaker_groups
from kaldinat.steps.system import System
from kaldinat.steps.transcripts import StepAlignOptions, TranscriptAligner
from kaldinat.training.accumulation import Accumulation
from kaldinat.training.discriminative import LATTICE_ACWT, MmiAccumulation, MmiOptions
from kaldinat.training.speaker_adaptation import SpeakerAdapter, Utterance

T = TypeVar("T")


@dataclass(frozen=True)
class TrainingSetup:
    data: Path
    lang: Path
    ali_dir: Path  # the first alignments, in the model's transition ids
    exp: Path
    front_end: Path | None
    compensation: CompensationOptions
    alignment: StepAlignOptions = StepAlignOptions()
    adapt: str = "none"
    competitors: Path | None = None  # a decoding graph; with it the criterion is boosted MMI
    mmi: MmiOptions = MmiOptions()


@dataclass(frozen=True)
class Iteration:
    realign: bool = False
    noise_iters: int = 1  # EM steps on each distortion, which is carried over from the iteration before
    speaker_steps: int = 0  # on each speaker's transform, which is carried over too


class _Cache(Generic[T]):
    """Values that are made in the first iteration that needs them, and kept for the later ones."""

    def __init__(self, stack: ExitStack, path: Path, codec: Codec[T]) -> None:
        self._kept = stack.enter_context(RandomAccessTable(path, codec)) if path.is_file() else None
        self._new = stack.enter_context(TableWriter("" if path.is_file() else path, codec))

    def get(self, key: str, make: Callable[[], T]) -> T:
        value = self._kept.get(key) if self._kept is not None else None
        if value is None:
            self._new.write(key, value := make())
        return value


class _Pass(ExitStack):
    """Reads what the iteration before left in `before`, and leaves the same kinds of table in `after`."""

    def __init__(self, job: Job, setup: TrainingSetup, iteration: Iteration, before: Path, after: Path) -> None:
        super().__init__()
        self._job, self._setup, self._iteration, self._before, self._after = job, setup, iteration, before, after
        self._data, self._lang, self.tally = DataDir(setup.data), Lang(setup.lang), Tally()
        self._features = FeaturePipeline(self._data, setup.exp)
        noise_iters = iteration.noise_iters if setup.compensation.noise_iters else 0
        self._system = System(
            before / "model.mdl", setup.front_end, replace(setup.compensation, noise_iters=noise_iters)
        )
        recogniser, origin = self._system.recogniser, self._system.origin
        self.accumulation = (
            MmiAccumulation(recogniser, origin, setup.mmi) if setup.competitors else Accumulation(recogniser, origin)
        )

    def run(self) -> None:
        self._new_alignments = self._writer("ali.{}.gz", INT_VECTOR)
        self._new_distortions = self._writer("noise.{}.ark" if self._system.basis else "", MATRIX)
        keys = self._data.split(self._job.number, self._job.count, by_speaker=True)
        if self._setup.adapt == "speaker":
            self._run_by_speaker(speaker_groups(self._data, keys))
        else:
            for utterance in self._carried_over(keys):
                self._add(utterance, self._system.recogniser)
        self.accumulation.settle()

    def _run_by_speaker(self, groups: dict[str, list[str]]) -> None:
        adapter = SpeakerAdapter(self._system.recogniser, self._features)
        old_transforms, new_transforms = (
            self._earlier("speakers.{}.ark", MATRIX),
            self._writer("speakers.{}.ark", MATRIX),
        )
        carried = self._carried_over([key for keys in groups.values() for key in keys])
        for speaker, keys in groups.items():
            utterances, stored = [next(carried) for _ in keys], old_transforms.get(speaker)
            transform = adapter.identity if stored is None else SpeakerTransform.from_matrix(stored, len(stored))
            transform = adapter.improve(transform, utterances, self._iteration.speaker_steps)
            new_transforms.write(speaker, transform.to_matrix())
            recogniser = adapter.recogniser(transform)
            with self.accumulation.through(transform):
                for utterance in utterances:
                    self._add(utterance, recogniser)

    def _carried_over(self, keys: Sequence[str]) -> Iterator[Utterance]:
        distortions, dim = self._earlier("noise.{}.ark", MATRIX), self._system.model.pdfs.dim
        alignments: Iterator[tuple[str, Ints | None]]
        if (self._before / f"ali.{self._job.number}.gz").is_file():
            table = self._earlier("ali.{}.gz", INT_VECTOR)
            alignments = ((key, table.get(key)) for key in keys)
        else:
            alignments = read_alignments(self._setup.ali_dir, keys)
        for key, alignment in alignments:
            stored = distortions.get(key)
            yield Utterance(key, alignment, None if stored is None else Distortion.from_matrix(stored, dim))

    def _add(self, utterance: Utterance, recogniser: Recogniser) -> None:
        key = utterance.key
        with self.tally.utterance(key):
            feats, distortion = recogniser.prepare(self._features(key), utterance.distortion)
            alignment = self._alignment(utterance, recogniser, feats, distortion)
            posteriors = Posteriors.from_alignment(alignment)
            if isinstance(self.accumulation, MmiAccumulation):
                distortion = recogniser.refine(feats, distortion, posteriors)
                lattice = self._lattices.get(key, lambda: self._competitors(recogniser, feats, alignment, distortion))
                self.accumulation.add_lattice(recogniser, feats, alignment, lattice, distortion)
            else:
                distortion = self.accumulation.add_prepared(recogniser, feats, posteriors, distortion)
            self._new_alignments.write(key, alignment)
            self._new_distortions.write(key, distortion.to_matrix())
        self._job.tick()

    def _alignment(self, utterance: Utterance, recogniser: Recogniser, feats: Floats, distortion: Distortion) -> Ints:
        if self._iteration.realign:
            try:
                graph = self._graphs.get(utterance.key, lambda: self._aligner.graph(utterance.key))
                return self._aligner.align(recogniser, graph, feats, distortion, refine=False).path.alignment
            except UtteranceError as error:
                if utterance.alignment is None:
                    raise
                logger.warning("Keeping the earlier alignment of %s: %s", utterance.key, error)
        if utterance.alignment is None:
            raise UtteranceError(f"it has no alignment in {self._setup.ali_dir}; align this data")
        return utterance.alignment

    def _competitors(self, recogniser: Recogniser, feats: Floats, alignment: Ints, distortion: Distortion) -> Lattice:
        options = self._setup.mmi
        search = LatticeOptions(beam=13, max_active=5000, lattice_beam=options.lattice_beam)
        lattice = recogniser.search(self._decoder, feats, distortion, LATTICE_ACWT, search).lattice
        assert lattice is not None
        return boosted(lattice, alignment, recogniser.transitions.phone_of_id, options.boost, self._lang.silence_phones)

    @cached_property
    def _aligner(self) -> TranscriptAligner:
        tree, transitions = self._setup.exp / "tree", self._system.model.transitions
        return TranscriptAligner(self._data, self._lang, tree, transitions, self._setup.alignment)

    @cached_property
    def _decoder(self) -> Decoder:
        assert self._setup.competitors is not None
        return self._system.recogniser.decoder(read_fst(self._setup.competitors))

    @cached_property
    def _graphs(self) -> _Cache[Fst]:
        return _Cache(self, self._before.parent / f"fsts.{self._job.number}.ark", FST)

    @cached_property
    def _lattices(self) -> _Cache[Lattice]:
        return _Cache(self, self._before.parent / f"lat.{self._job.number}.ark", LATTICE)

    def _earlier(self, pattern: str, codec: Codec[Any]) -> Any:
        path = self._before / pattern.format(self._job.number)
        return self.enter_context(RandomAccessTable(path, codec)) if path.is_file() else {}

    def _writer(self, pattern: str, codec: Codec[T]) -> TableWriter[T]:
        return self.enter_context(TableWriter(pattern and self._after / pattern.format(self._job.number), codec))


def training_pass(job: Job, setup: TrainingSetup, iteration: Iteration, before: Path, after: Path) -> None:
    with _Pass(job, setup, iteration, before, after) as work:
        work.run()
    work.accumulation.report()
    write_accumulator(after / f"{job.number}.acc", work.accumulation.accumulator)
    report_job(work.tally, after, job)
