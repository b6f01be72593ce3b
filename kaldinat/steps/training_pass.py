"""One job of one training iteration."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.options import CompensationOptions
from kaldinat.errors import UtteranceError
from kaldinat.formats.accumulator import write_accumulator
from kaldinat.formats.codecs import INT_VECTOR, MATRIX, Codec
from kaldinat.formats.data_dir import DataDir
from kaldinat.formats.fst import FST
from kaldinat.formats.tables import RandomAccessTable, TableWriter
from kaldinat.log import Tally, logger
from kaldinat.models.posteriors import Posteriors
from kaldinat.search.recogniser import Recogniser
from kaldinat.steps.alignment_dir import read_alignments
from kaldinat.steps.feature_pipeline import FeaturePipeline
from kaldinat.steps.jobs import Job
from kaldinat.steps.lang_dir import Lang
from kaldinat.steps.outcome import report_job
from kaldinat.steps.system import System
from kaldinat.steps.transcripts import StepAlignOptions, TranscriptAligner
from kaldinat.training.accumulation import Accumulation


@dataclass(frozen=True)
class TrainingSetup:
    data: Path
    lang: Path
    ali_dir: Path  # the first alignments, in the model's transition ids
    exp: Path
    front_end: Path | None
    compensation: CompensationOptions
    alignment: StepAlignOptions = StepAlignOptions()


@dataclass(frozen=True)
class Iteration:
    realign: bool = False
    noise_iters: int = 1  # EM steps on each distortion, which is carried over from the iteration before


class _Realigner(ExitStack):
    """Graphs are compiled at the first realignment, and kept for the later ones."""

    def __init__(self, setup: TrainingSetup, data: DataDir, system: System, cache: Path) -> None:
        super().__init__()
        tree, transitions = setup.exp / "tree", system.model.transitions
        self._aligner = TranscriptAligner(data, Lang(setup.lang), tree, transitions, setup.alignment)
        self._cached = self.enter_context(RandomAccessTable(cache, FST)) if cache.is_file() else None
        self._new = self.enter_context(TableWriter("" if cache.is_file() else cache, FST))

    def __call__(self, key: str, recogniser: Recogniser, feats: Floats, distortion: Distortion) -> Ints:
        graph = self._cached.get(key) if self._cached is not None else None
        if graph is None:
            self._new.write(key, graph := self._aligner.graph(key))
        return self._aligner.align(recogniser, graph, feats, distortion, refine=False).path.alignment


def training_pass(job: Job, setup: TrainingSetup, iteration: Iteration, before: Path, after: Path) -> None:
    data, tally = DataDir(setup.data), Tally()
    keys = data.split(job.number, job.count, by_speaker=True)
    features = FeaturePipeline(data, setup.exp)
    noise_iters = iteration.noise_iters if setup.compensation.noise_iters else 0
    system = System(before / "model.mdl", setup.front_end, replace(setup.compensation, noise_iters=noise_iters))
    accumulation = Accumulation(system.recogniser, system.origin)
    ali_name, noise_name = f"ali.{job.number}.gz", f"noise.{job.number}.ark"

    with ExitStack() as stack:

        def earlier(name: str, codec: Codec[Any]) -> Any:
            return stack.enter_context(RandomAccessTable(before / name, codec)) if (before / name).is_file() else {}

        if (before / ali_name).is_file():
            table = earlier(ali_name, INT_VECTOR)
            alignments = ((key, table.get(key)) for key in keys)
        else:
            alignments = (entry for entry in read_alignments(setup.ali_dir, keys))
        old_distortions = earlier(noise_name, MATRIX)
        new_alignments = stack.enter_context(TableWriter(after / ali_name, INT_VECTOR))
        new_distortions = stack.enter_context(TableWriter(after / noise_name if system.basis else "", MATRIX))
        cache = before.parent / f"fsts.{job.number}.ark"
        realign = stack.enter_context(_Realigner(setup, data, system, cache)) if iteration.realign else None

        for key, alignment in alignments:
            with tally.utterance(key):
                stored = old_distortions.get(key)
                distortion = None if stored is None else Distortion.from_matrix(stored, system.model.pdfs.dim)
                feats, distortion = system.recogniser.prepare(features(key), distortion)
                if realign is not None:
                    try:
                        alignment = realign(key, system.recogniser, feats, distortion)
                    except UtteranceError as error:
                        if alignment is None:
                            raise
                        logger.warning("Keeping the earlier alignment of %s: %s", key, error)
                if alignment is None:
                    raise UtteranceError(f"it has no alignment in {setup.ali_dir}; align this data")
                distortion = accumulation.add(feats, Posteriors.from_alignment(alignment), distortion)
                new_alignments.write(key, alignment)
                new_distortions.write(key, distortion.to_matrix())
            job.tick()
    accumulation.report()
    write_accumulator(after / f"{job.number}.acc", accumulation.accumulator)
    report_job(tally, after, job)
