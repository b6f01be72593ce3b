"""The passes over the data that come before training: first alignments, and the statistics for a first model."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.directories.alignments import read_alignments
from kaldinat.directories.data import speaker_groups
from kaldinat.directories.model import ModelDir
from kaldinat.directories.output import OutputDir
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.projection import SpliceOptions, spliced
from kaldinat.formats.codecs import INT_VECTOR, MATRIX
from kaldinat.formats.front_end import has_fmllr, read_fmllr
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.tree import read_tree
from kaldinat.formats.streams import write_text
from kaldinat.formats.tables import TableWriter
from kaldinat.formats.text import read_ints
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_jobs, run_pass
from kaldinat.models.transitions import TransitionModel
from kaldinat.passes.carried_tables import read_arrays, sum_arrays, write_array
from kaldinat.passes.setup import TrainingSetup
from kaldinat.search.alignments import convert_alignment, equal_alignment
from kaldinat.search.graphs.hmms import ContextHmms
from kaldinat.search.graphs.lexicon import Lexicon
from kaldinat.training.fmllr_adaptation import FmllrAdapter
from kaldinat.training.lda import estimate_lda, lda_stats
from kaldinat.training.speaker_adaptation import Adapted, UtteranceState
from kaldinat.training.trees.building import untrained_transitions
from kaldinat.training.trees.stats import TreeStats


@dataclass(frozen=True)
class SourceAlignments:
    """Those of another system, whose phones may be mapped to the new system's."""

    folder: Path
    phone_map: str = ""  # a file with an old and a new phone id on each line

    def transitions(self) -> TransitionModel:
        """With the new phones in `phone_of_id`."""
        old = read_model(self.folder / "final.mdl").transitions
        if self.phone_map:
            numbers = read_ints(Path(self.phone_map))
            new = dict(zip(numbers[::2], numbers[1::2], strict=False))
            if len(numbers) % 2 or not new.keys() >= set(old.topology.phones):
                raise KaldinatError(f"{self.phone_map} lacks phones of {self.folder}: give each its new id on a line")
            vars(old)["phone_of_id"] = np.array([new.get(phone, 0) for phone in old.phone_of_id.tolist()])
        return old

    def of_job(self, job: Job, setup: TrainingSetup) -> Iterator[tuple[str, Ints]]:
        """The alignments of the job's utterances. One that has none is named and skipped."""
        for key, alignment in read_alignments(self.folder, setup.data_dir.split(job.number, job.count)):
            if alignment is None:
                job.tally.skip(key, f"it has no alignment in {self.folder}; align this data")
            else:
                yield key, alignment


class FirstPasses:
    """Each pass takes the front end and the tree that are staged in `out`, and alignments go to setup.ali_dir."""

    def __init__(self, setup: TrainingSetup, out: OutputDir, jobs: JobOptions) -> None:
        setup.features(out.staging)
        if setup.data_dir.text is None:
            raise KaldinatError(f"{setup.data / 'text'} is missing: training needs transcripts")
        self._setup = replace(setup, exp=out.staging)
        self._out = out
        self._cmd = jobs.cmd
        self._count = jobs.count(len(setup.data_dir.utterances))
        setup.ali_dir.mkdir(exist_ok=True)
        write_text(setup.ali_dir / "num_jobs", f"{self._count}\n")

    def align_equally(self) -> TreeStats:
        """Divides each utterance evenly among its states, and gives the statistics of the monophones."""
        self._run(_equal_job, "align_equal")
        return self._summed(TreeStats(1, 0))

    def lda(self, source: SourceAlignments, splice: SpliceOptions) -> Floats:
        """The full matrix, for the statics as they are normalised."""
        self._run(_lda_job, "lda_acc", source=source, splice=splice)
        return estimate_lda(sum_arrays(self._setup.ali_dir, "lda"))

    def fmllr(self, source: SourceAlignments) -> None:
        """Each speaker's first transform, for the source's model and from its transforms if it has any."""
        count = min(self._count, len(self._setup.data_dir.spk2utt))
        run_jobs(
            _fmllr_job, {"setup": self._setup, "source": source}, self._out.log("fmllr"), count=count, cmd=self._cmd
        )

    def tree_stats(self, source: SourceAlignments, width: int, centre: int) -> TreeStats:
        self._run(_tree_stats_job, "acc_tree", source=source, width=width, centre=centre)
        return self._summed(TreeStats(width, centre))

    def convert(self, source: SourceAlignments) -> None:
        """Writes the source's alignments in the transition ids of the new tree."""
        self._run(_convert_job, "convert", source=source)

    def _run(self, task: Callable[..., None], name: str, **arguments: object) -> None:
        total = len(self._setup.data_dir.utterances)
        run_pass(task, {"setup": self._setup, **arguments}, self._out.log(name), self._count, self._cmd, total)

    def _summed(self, stats: TreeStats) -> TreeStats:
        for table in read_arrays(self._setup.ali_dir, "tree"):  # a row is an event, then its moments
            stats.add(table[:, : stats.context_width + 1].astype(int), table[:, stats.context_width + 1 :])
        return stats


def _new_hmms(setup: TrainingSetup) -> ContextHmms:
    tree = read_tree(setup.exp / "tree")
    return ContextHmms(tree, untrained_transitions(tree, setup.lang_dir.topology))


def _equal_job(job: Job, setup: TrainingSetup) -> None:
    hmms = _new_hmms(setup)
    features = setup.features(setup.exp)
    lexicon = Lexicon(setup.lang_dir.lexicon, setup.lang_dir.disambig)
    stats = TreeStats(1, 0)
    with TableWriter(setup.ali_dir / f"ali.{job.number}.gz", INT_VECTOR) as writer:
        for key in setup.data_dir.split(job.number, job.count):
            with job.utterance(key):
                words = (setup.data_dir.text or {}).get(key)
                if words is None:
                    raise UtteranceError(f"{setup.data / 'text'} has no line for it; add one")
                feats = features(key)
                rng = np.random.default_rng(zlib.crc32(key.encode()))
                alignment = equal_alignment(lexicon.spell(setup.lang_dir.word_ids(words)), hmms, len(feats), rng)
                stats.accumulate(feats, alignment, hmms.transitions)
                writer.write(key, alignment)
    write_array(setup.ali_dir, "tree", job, np.column_stack(stats.arrays()))


def _lda_job(job: Job, setup: TrainingSetup, source: SourceAlignments, splice: SpliceOptions) -> None:
    features = setup.features(setup.exp)
    old = source.transitions()
    is_speech = ~np.isin(old.phone_of_id, setup.lang_dir.silence_phones)
    total = None
    for key, alignment in source.of_job(job, setup):
        with job.utterance(key):
            windows = np.concatenate(list(spliced(features.statics(key), splice)))
            old.check_alignment(alignment, len(windows))
            if total is not None and windows.shape[1] != total.shape[1] - 1:
                raise UtteranceError("its features have another dimension than the others'; make them again")
            speech = is_speech[alignment]
            stats = lda_stats(windows[speech], old.pdf_of_id[alignment[speech]], old.num_pdfs)
            total = stats if total is None else total + stats
    write_array(setup.ali_dir, "lda", job, total)


def _fmllr_job(job: Job, setup: TrainingSetup, source: SourceAlignments) -> None:
    """The data is cleaned, so nothing is compensated."""
    system = ModelDir(source.folder / "final.mdl", None, setup.compensation, setup.exp)
    pdfs = system.model.pdfs
    is_silence = np.isin(source.transitions().phone_of_id, setup.lang_dir.silence_phones)
    silences = system.model.transitions.phone_of_id[is_silence].tolist()  # as the source numbers them
    unadapted = Adapted.reading(system.recogniser, system.front_end, setup.features(setup.exp).statics)
    adapter = FmllrAdapter(unadapted, silences, setup.fmllr)
    groups = speaker_groups(setup.data_dir, setup.data_dir.split(job.number, job.count, by_speaker=True))
    given = read_fmllr(source.folder, pdfs.dim)
    alignments = read_alignments(source.folder, [key for keys in groups.values() for key in keys])
    with TableWriter(setup.ali_dir / f"trans.{job.number}", MATRIX) as writer:
        for speaker, keys in groups.items():
            utterances = [UtteranceState(*next(alignments)) for _ in keys]
            writer.write(speaker, adapter.improve(given.get(speaker, adapter.identity), utterances, pdfs.takes_fmllr))


def _tree_stats_job(job: Job, setup: TrainingSetup, source: SourceAlignments, width: int, centre: int) -> None:
    old = source.transitions()
    features = setup.features(setup.exp)
    transforms = {}
    if has_fmllr(setup.ali_dir):
        transforms = read_fmllr(setup.ali_dir, read_model(source.folder / "final.mdl").pdfs.dim)
    stats = TreeStats(width, centre, setup.lang_dir.context_independent)
    for key, alignment in source.of_job(job, setup):
        with job.utterance(key):
            feats = features(key)
            if (transform := transforms.get(setup.data_dir.utt2spk[key])) is not None:
                feats = feats @ transform[:, :-1].T + transform[:, -1]
            stats.accumulate(feats, alignment, old)
    write_array(setup.ali_dir, "tree", job, np.column_stack(stats.arrays()))


def _convert_job(job: Job, setup: TrainingSetup, source: SourceAlignments) -> None:
    old, new = source.transitions(), _new_hmms(setup)
    with TableWriter(setup.ali_dir / f"ali.{job.number}.gz", INT_VECTOR) as writer:
        for key, alignment in source.of_job(job, setup):
            with job.utterance(key):
                writer.write(key, convert_alignment(alignment, old, new))
