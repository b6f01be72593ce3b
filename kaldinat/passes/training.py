"""One job's share of a training iteration: realignment, speakers' transforms, distortions and statistics."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.speaker.transform import SpeakerTransform
from kaldinat.compensation.speech_presence import TRIMMED_FRAMES
from kaldinat.directories.alignments import read_alignments
from kaldinat.directories.data import DataDir, speaker_groups
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.lang import Lang
from kaldinat.directories.system import System
from kaldinat.errors import UtteranceError
from kaldinat.formats.codecs import INT_VECTOR, MATRIX
from kaldinat.formats.front_end import has_fmllr, read_fmllr
from kaldinat.formats.fst.graphs import FST
from kaldinat.jobs.job import Job
from kaldinat.log import logger
from kaldinat.models.fst import Fst
from kaldinat.models.posteriors import Posteriors
from kaldinat.passes.carried_tables import CarriedTables
from kaldinat.passes.setup import TrainingSetup
from kaldinat.passes.transcripts import TranscriptAligner
from kaldinat.search.recogniser import Recogniser
from kaldinat.training.accumulation import Accumulation
from kaldinat.training.fmllr_adaptation import FmllrAdapter
from kaldinat.training.speaker_adaptation import Adapted, SpeakerAdapter, Utterance
from kaldinat.training.trainer import Iteration


class TrainingPass:
    """setup.exp holds the tree and the front end."""

    def __init__(
        self, job: Job, setup: TrainingSetup, iteration: Iteration, model: Path, tables: CarriedTables
    ) -> None:
        self._job, self._setup, self._iteration, self._tables = job, setup, iteration, tables
        self._data, self._lang = DataDir(setup.data), Lang(setup.lang)
        self._system = System(model, setup.mfcc_config, setup.compensation, setup.exp)
        self._features = FeaturePipeline(self._data, self._system.front_end)
        self._new_alignments = tables.writer("ali.{}.gz", INT_VECTOR)
        self._new_distortions = tables.writer("noise.{}.ark" if self._system.basis else "", MATRIX)

    @cached_property
    def accumulation(self) -> Accumulation:
        return Accumulation(self._system.recogniser, self._system.origin)

    def run(self) -> None:
        keys = self._data.split(self._job.number, self._job.count, by_speaker=True)
        if self._setup.adapt == "speaker":
            self._run_by_speaker(speaker_groups(self._data, keys))
        elif has_fmllr(self._setup.ali_dir) and not self._iteration.unadapted:
            self._run_with_fmllr(speaker_groups(self._data, keys))
        else:
            for utterance in self._carried_over(keys):
                self._add(utterance, Adapted(self._system.recogniser, self._features))
        self.accumulation.settle()

    def _run_by_speaker(self, groups: dict[str, list[str]]) -> None:
        adapter = SpeakerAdapter(self._system.recogniser, self._features)
        earlier = self._tables.earlier("speakers.{}.ark", MATRIX)
        new_transforms = self._tables.writer("speakers.{}.ark", MATRIX)
        carried = self._carried_over([key for keys in groups.values() for key in keys])
        for speaker, keys in groups.items():
            utterances, stored = [next(carried) for _ in keys], earlier(speaker) if earlier else None
            transform = adapter.identity if stored is None else SpeakerTransform.from_matrix(stored, len(stored))
            transform = adapter.improve(transform, utterances, self._iteration.speaker_steps)
            new_transforms.write(speaker, transform.to_matrix())
            adapted = adapter.adapted(transform)
            with self.accumulation.through(transform):
                for utterance in utterances:
                    self._add(utterance, adapted)

    def _run_with_fmllr(self, groups: dict[str, list[str]]) -> None:
        system, setup, silences = self._system, self._setup, self._lang.silence_phones
        adapter = FmllrAdapter(system.model, system.front_end, system.options, silences, setup.fmllr)
        adapter = adapter.reading(self._features.statics)
        earlier = self._tables.earlier("trans.{}", MATRIX) or read_fmllr(setup.ali_dir, system.model.pdfs.dim).get
        new_transforms = self._tables.writer("trans.{}", MATRIX)
        carried = self._carried_over([key for keys in groups.values() for key in keys])
        for speaker, keys in groups.items():
            utterances, transform = [next(carried) for _ in keys], earlier(speaker)
            if transform is None:
                logger.warning("%s has no transform for speaker %s, so one is estimated", setup.ali_dir, speaker)
                transform = adapter.improve(adapter.identity, utterances, 2)
            if system.model.pdfs.takes_fmllr:
                transform = adapter.improve(transform, utterances, self._iteration.speaker_steps)
            new_transforms.write(speaker, transform)
            for utterance in utterances:
                self._add(utterance, adapter.adapted(transform))

    def _carried_over(self, keys: Sequence[str]) -> Iterator[Utterance]:
        distortions = self._tables.earlier("noise.{}.ark", MATRIX)
        aligned = self._tables.earlier("ali.{}.gz", INT_VECTOR)
        alignments = ((key, aligned(key)) for key in keys) if aligned else read_alignments(self._setup.ali_dir, keys)
        for key, alignment in alignments:
            stored, dim = distortions(key) if distortions else None, self._system.recogniser.compensator.distortion_dim
            yield Utterance(key, alignment, None if stored is None else Distortion.from_matrix(stored, dim))

    def _add(self, utterance: Utterance, adapted: Adapted) -> None:
        recogniser, features = adapted
        with self._job.utterance(key := utterance.key):
            feats, distortion = recogniser.prepare(features(key), utterance.distortion)
            alignment = self._alignment(utterance, recogniser, feats, distortion)
            if self._iteration.settled and utterance.distortion and len(feats) >= TRIMMED_FRAMES:
                recogniser = recogniser.with_noise_iters(0)
            distortion = self._accumulate(key, recogniser, feats, alignment, distortion)
            self._new_alignments.write(key, alignment)
            self._new_distortions.write(key, distortion.to_matrix())

    def _accumulate(
        self, key: str, recogniser: Recogniser, feats: Floats, alignment: Ints, start: Distortion
    ) -> Distortion:
        return self.accumulation.add_prepared(recogniser, feats, Posteriors.from_alignment(alignment), start)

    def _alignment(self, utterance: Utterance, recogniser: Recogniser, feats: Floats, distortion: Distortion) -> Ints:
        if self._iteration.realign:
            try:
                graph = self._graphs(utterance.key, lambda: self._aligner.graph(utterance.key))
                return self._aligner.align(recogniser, graph, feats, distortion, refine=False).path.alignment
            except UtteranceError as error:
                if utterance.alignment is None:
                    raise
                logger.warning("Keeping the earlier alignment of %s: %s", utterance.key, error)
        if utterance.alignment is None:
            raise UtteranceError(f"it has no alignment in {self._setup.ali_dir}; align this data")
        recogniser.transitions.check_alignment(utterance.alignment)
        return utterance.alignment

    @cached_property
    def _aligner(self) -> TranscriptAligner:
        tree, transitions = self._setup.exp / "tree", self._system.model.transitions
        return TranscriptAligner(self._data, self._lang, tree, transitions, self._setup.alignment)

    @cached_property
    def _graphs(self) -> Callable[[str, Callable[[], Fst]], Fst]:
        return self._tables.cache("fsts.{}.gz", FST)
