"""One job's part of a training iteration: realignment, speakers' transforms, distortions and statistics."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path

from kaldinat.arrays import Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.speaker.transform import SpeakerTransform
from kaldinat.directories.alignments import read_alignments
from kaldinat.directories.data import speaker_groups
from kaldinat.directories.model import ModelDir
from kaldinat.errors import UtteranceError
from kaldinat.features.parts import Features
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
from kaldinat.recognition.pipeline import Recogniser
from kaldinat.training.accumulation import Accumulation
from kaldinat.training.discriminative import Aligned
from kaldinat.training.fmllr_adaptation import FmllrAdapter
from kaldinat.training.speaker_adaptation import Adapted, SpeakerAdapter, UtteranceState
from kaldinat.training.trainer import Iteration


class TrainingPass:
    """setup.exp holds the tree and the front end."""

    def __init__(
        self, job: Job, setup: TrainingSetup, iteration: Iteration, model: Path, tables: CarriedTables
    ) -> None:
        self._job = job
        self._setup = setup
        self._iteration = iteration
        self._tables = tables
        self._system = ModelDir(model, setup.mfcc_config, setup.compensation, setup.exp)
        self._has_fmllr = setup.adapt != "speaker" and has_fmllr(setup.ali_dir) and not iteration.unadapted
        recogniser, front_end = self._system.recogniser, self._system.front_end
        if self._has_fmllr:  # its statistics differ too, from those of a model on deltas
            front_end = front_end.projected(self._system.model.pdfs.dim)
            recogniser = Recogniser.of(self._system.model, front_end, setup.compensation)
        self._unadapted = Adapted.reading(recogniser, front_end, setup.features(setup.exp).statics)
        self._new_alignments = tables.writer("ali.{}.gz", INT_VECTOR)
        self._new_distortions = tables.writer("noise.{}.ark" if setup.compensation.compensates else "", MATRIX)

    @cached_property
    def accumulation(self) -> Accumulation:
        return Accumulation(self._unadapted.recogniser, self._system.origin)

    def run(self) -> None:
        keys = self._setup.data_dir.split(self._job.number, self._job.count, by_speaker=True)
        if self._setup.adapt == "speaker":
            self._run_with_clean_transforms(keys)
        elif self._has_fmllr:
            self._run_with_fmllr(keys)
        else:
            for utterance in self._carried_over(keys):
                self._add(utterance, self._unadapted)
        self.accumulation.settle()

    def _run_with_clean_transforms(self, keys: Sequence[str]) -> None:
        adapter = SpeakerAdapter(self._unadapted)
        earlier = self._tables.earlier("speakers.{}.ark", MATRIX)
        new_transforms = self._tables.writer("speakers.{}.ark", MATRIX)
        for speaker, utterances in self._by_speaker(keys):
            stored = earlier(speaker) if earlier else None
            transform = adapter.identity if stored is None else SpeakerTransform.from_matrix(stored, len(stored))
            transform = adapter.improve(transform, utterances, self._iteration.speaker_steps)
            new_transforms.write(speaker, transform.to_matrix())
            adapted = adapter.adapted(transform)
            with self.accumulation.through(transform):
                for utterance in utterances:
                    self._add(utterance, adapted)

    def _run_with_fmllr(self, keys: Sequence[str]) -> None:
        model = self._system.model
        ali_dir = self._setup.ali_dir
        adapter = FmllrAdapter(self._unadapted, self._setup.lang_dir.silence_phones, self._setup.fmllr)
        earlier = self._tables.earlier("trans.{}", MATRIX) or read_fmllr(ali_dir, model.pdfs.dim).get
        new_transforms = self._tables.writer("trans.{}", MATRIX)
        for speaker, utterances in self._by_speaker(keys):
            transform = earlier(speaker)
            if transform is None:
                logger.warning("%s has no transform for speaker %s, so one is estimated", ali_dir, speaker)
                transform = adapter.improve(adapter.identity, utterances, 2)
            if model.pdfs.takes_fmllr:
                transform = adapter.improve(transform, utterances, self._iteration.speaker_steps)
            new_transforms.write(speaker, transform)
            for utterance in utterances:
                self._add(utterance, adapter.adapted(transform))

    def _by_speaker(self, keys: Sequence[str]) -> Iterator[tuple[str, list[UtteranceState]]]:
        groups = speaker_groups(self._setup.data_dir, keys)
        carried = self._carried_over([key for own in groups.values() for key in own])
        return ((speaker, list(islice(carried, len(own)))) for speaker, own in groups.items())

    def _carried_over(self, keys: Sequence[str]) -> Iterator[UtteranceState]:
        """The utterances, with the alignments and the distortions of the iteration before."""
        distortions = self._tables.earlier("noise.{}.ark", MATRIX)
        aligned = self._tables.earlier("ali.{}.gz", INT_VECTOR)
        alignments = ((key, aligned(key)) for key in keys) if aligned else read_alignments(self._setup.ali_dir, keys)
        for key, alignment in alignments:
            stored = distortions(key) if distortions else None
            yield UtteranceState(key, alignment, None if stored is None else self._system.recogniser.stored(stored))

    def _add(self, utterance: UtteranceState, adapted: Adapted) -> None:
        recogniser = adapted.recogniser
        is_settled = self._iteration.settled and utterance.distortion
        with self._job.utterance(utterance.key):
            features, distortion = adapted.start(utterance)
            alignment = self._alignment(utterance, recogniser, features, distortion)
            if is_settled and not recogniser.is_one_word(features):
                recogniser = replace(recogniser, noise_iters=0)
            distortion = self._accumulate(utterance.key, recogniser, Aligned(features, alignment, distortion))
            self._new_alignments.write(utterance.key, alignment)
            self._new_distortions.write(utterance.key, distortion.to_matrix())

    def _accumulate(self, key: str, recogniser: Recogniser, utterance: Aligned) -> Distortion:
        """Returns the distortion for the next iteration."""
        features, alignment, distortion = utterance
        return self.accumulation.add(recogniser, features, Posteriors.from_alignment(alignment), distortion)

    def _alignment(
        self, utterance: UtteranceState, recogniser: Recogniser, features: Features, distortion: Distortion
    ) -> Ints:
        if self._iteration.realign:
            try:
                graph = self._graphs(utterance.key, lambda: self._aligner.graph(utterance.key))
                return recogniser.search(self._aligner.search(utterance.key, graph), features, distortion).alignment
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
        setup = self._setup
        transitions = self._system.model.transitions
        return TranscriptAligner(setup.data_dir, setup.lang_dir, setup.exp / "tree", transitions, setup.alignment)

    @cached_property
    def _graphs(self) -> Callable[[str, Callable[[], Fst]], Fst]:
        return self._tables.cache("fsts.{}.gz", FST)
