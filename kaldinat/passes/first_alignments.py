"""The passes over the data that come before training: first alignments, and the statistics for a first model."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.directories.alignments import read_alignments
from kaldinat.directories.data import DataDir, speaker_groups
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.lang import Lang
from kaldinat.directories.output import OutputDir
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.projection import SpliceOptions, spliced
from kaldinat.formats.codecs import DOUBLE_MATRIX, INT_VECTOR, MATRIX
from kaldinat.formats.front_end import has_fmllr, read_fmllr, read_front_end
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.tree import read_tree
from kaldinat.formats.streams import write_text
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.formats.text import read_ints
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_jobs, run_pass
from kaldinat.models.transitions import TransitionModel
from kaldinat.passes.carried_tables import sum_arrays, write_array
from kaldinat.passes.setup import TrainingSetup
from kaldinat.recognition.pipeline import Recogniser
from kaldinat.search.alignments import convert_alignment, equal_alignment
from kaldinat.search.graphs.hmms import ContextHmms
from kaldinat.search.graphs.lexicon import Lexicon
from kaldinat.training.fmllr_adaptation import FmllrAdapter
from kaldinat.training.lda import estimate_lda, lda_stats
from kaldinat.training.speaker_adaptation import UtteranceState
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

    def of_job(self, job: Job, data: Path) -> Iterator[tuple[str, Ints]]:
        for key, alignment in read_alignments(self.folder, DataDir(data).split(job.number, job.count)):
            if alignment is None:
                job.tally.skip(key, f"it has no alignment in {self.folder}; align this data")
            else:
                yield key, alignment


class FirstPasses:
    """Each pass takes the front end and the tree that are staged in `out`, and alignments go to setup.ali_dir."""

    def __init__(self, setup: TrainingSetup, out: OutputDir, jobs: JobOptions) -> None:
        data = DataDir(setup.data)
        FeaturePipeline(data, read_front_end(out.staging))
        if data.text is None:
            raise KaldinatError(f"{setup.data / 'text'} is missing: training needs transcripts")
        self._setup, self._out, self._cmd = replace(setup, exp=out.staging), out, jobs.cmd
        self._total, self._count = len(data.utterances), jobs.count(len(data.utterances))
        setup.ali_dir.mkdir(exist_ok=True)
        write_text(setup.ali_dir / "num_jobs", f"{self._count}\n")

    def align_equally(self) -> TreeStats:
        self._run(_equal_job, "align_equal")
        return self._summed(TreeStats(1, 0))

    def lda(self, source: SourceAlignments, splice: SpliceOptions) -> Floats:
        """The full matrix, for the statics as they are normalised."""
        self._run(_lda_job, "lda_acc", source=source, splice=splice)
        return estimate_lda(sum_arrays(self._setup.ali_dir, "lda"))

    def fmllr(self, source: SourceAlignments) -> None:
        """Each speaker's first transform, for the source's model and from its transforms if it has any."""
        count = min(self._count, len(DataDir(self._setup.data).spk2utt))
        run_jobs(
            _fmllr_job, {"setup": self._setup, "source": source}, self._out.log("fmllr"), count=count, cmd=self._cmd
        )

    def tree_stats(self, source: SourceAlignments, width: int, centre: int) -> TreeStats:
        self._run(_tree_stats_job, "acc_tree", source=source, width=width, centre=centre)
        return self._summed(TreeStats(width, centre))

    def convert(self, source: SourceAlignments) -> None:
        self._run(_convert_job, "convert", source=source)

    def _run(self, task: Callable[..., None], name: str, **arguments: object) -> None:
        run_pass(task, {"setup": self._setup, **arguments}, self._out.log(name), self._count, self._cmd, self._total)

    def _summed(self, stats: TreeStats) -> TreeStats:
        for number in range(1, self._count + 1):
            tables = dict(read_table(_stats_file(self._setup, number), DOUBLE_MATRIX))
            stats.add(tables["events"].astype(int), tables["moments"])
        return stats


def _stats_file(setup: TrainingSetup, number: int) -> Path:
    return setup.ali_dir / f"tree_stats.{number}.ark"


def _write_stats(stats: TreeStats, setup: TrainingSetup, job: Job) -> None:
    with TableWriter(_stats_file(setup, job.number), DOUBLE_MATRIX) as writer:
        for name, table in zip(("events", "moments"), stats.arrays(), strict=True):
            writer.write(name, table.astype(np.float64))


def _new_hmms(setup: TrainingSetup) -> ContextHmms:
    tree = read_tree(setup.exp / "tree")
    return ContextHmms(tree, untrained_transitions(tree, Lang(setup.lang).topology))


def _equal_job(job: Job, setup: TrainingSetup) -> None:
    data, lang, hmms = DataDir(setup.data), Lang(setup.lang), _new_hmms(setup)
    features, lexicon = FeaturePipeline(data, read_front_end(setup.exp)), Lexicon(lang.lexicon, lang.disambig)
    stats, text = TreeStats(1, 0), data.text or {}
    with TableWriter(setup.ali_dir / f"ali.{job.number}.gz", INT_VECTOR) as writer:
        for key in data.split(job.number, job.count):
            with job.utterance(key):
                if key not in text:
                    raise UtteranceError(f"{setup.data / 'text'} has no line for it; add one")
                feats, rng = features(key), np.random.default_rng(zlib.crc32(key.encode()))
                alignment = equal_alignment(lexicon.spell(lang.word_ids(text[key])), hmms, len(feats), rng)
                stats.accumulate(feats, alignment, hmms.transitions)
                writer.write(key, alignment)
    _write_stats(stats, setup, job)


def _lda_job(job: Job, setup: TrainingSetup, source: SourceAlignments, splice: SpliceOptions) -> None:
    statics, old = FeaturePipeline(DataDir(setup.data), read_front_end(setup.exp)).statics, source.transitions()
    is_speech, total = ~np.isin(old.phone_of_id, Lang(setup.lang).silence_phones), None
    for key, alignment in source.of_job(job, setup.data):
        with job.utterance(key):
            windows = np.concatenate(list(spliced(statics(key), splice)))
            old.check_alignment(alignment, len(windows))
            if total is not None and windows.shape[1] != total.shape[1] - 1:
                raise UtteranceError("its features have another dimension than the others'; make them again")
            speech = is_speech[alignment]
            stats = lda_stats(windows[speech], old.pdf_of_id[alignment[speech]], old.num_pdfs)
            total = stats if total is None else total + stats
    write_array(setup.ali_dir, "lda", job, total)


def _fmllr_job(job: Job, setup: TrainingSetup, source: SourceAlignments) -> None:
    data, model, front_end = DataDir(setup.data), read_model(source.folder / "final.mdl"), read_front_end(setup.exp)
    silences = np.unique(
        model.transitions.phone_of_id[np.isin(source.transitions().phone_of_id, Lang(setup.lang).silence_phones)]
    )
    statics = FeaturePipeline(data, front_end).statics
    recogniser = Recogniser.of(model, front_end, setup.compensation)  # the data is cleaned, so nothing is compensated
    adapter = FmllrAdapter(
        recogniser, lambda key: recogniser.prepared(front_end(statics(key))), silences.tolist(), setup.fmllr
    )
    groups = speaker_groups(data, data.split(job.number, job.count, by_speaker=True))
    given = read_fmllr(source.folder, model.pdfs.dim)
    alignments = read_alignments(source.folder, [key for keys in groups.values() for key in keys])
    with TableWriter(setup.ali_dir / f"trans.{job.number}", MATRIX) as writer:
        for speaker, keys in groups.items():
            utterances = [UtteranceState(*next(alignments)) for _ in keys]
            transform = given.get(speaker, adapter.identity)
            writer.write(speaker, adapter.improve(transform, utterances, int(model.pdfs.takes_fmllr)))


def _tree_stats_job(job: Job, setup: TrainingSetup, source: SourceAlignments, width: int, centre: int) -> None:
    data, old = DataDir(setup.data), source.transitions()
    features = FeaturePipeline(data, read_front_end(setup.exp))
    transforms = (
        read_fmllr(setup.ali_dir, read_model(source.folder / "final.mdl").pdfs.dim) if has_fmllr(setup.ali_dir) else {}
    )
    stats = TreeStats(width, centre, Lang(setup.lang).context_independent)
    for key, alignment in source.of_job(job, setup.data):
        with job.utterance(key):
            feats, transform = features(key), transforms.get(data.utt2spk[key])
            stats.accumulate(
                feats if transform is None else feats @ transform[:, :-1].T + transform[:, -1], alignment, old
            )
    _write_stats(stats, setup, job)


def _convert_job(job: Job, setup: TrainingSetup, source: SourceAlignments) -> None:
    old, new = source.transitions(), _new_hmms(setup)
    with TableWriter(setup.ali_dir / f"ali.{job.number}.gz", INT_VECTOR) as writer:
        for key, alignment in source.of_job(job, setup.data):
            with job.utterance(key):
                writer.write(key, convert_alignment(alignment, old, new))
