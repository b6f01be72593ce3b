"""The passes over the data that come before training: first alignments, and the statistics for a first model."""

import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from kaldinat.arrays import Ints
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.codecs import DOUBLE_MATRIX, INT_VECTOR
from kaldinat.formats.data_dir import DataDir
from kaldinat.formats.model import read_model
from kaldinat.formats.streams import write_text
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.formats.tree import read_tree
from kaldinat.log import Tally
from kaldinat.search.alignments import convert_alignment, equal_alignment
from kaldinat.search.hmm_graphs import ContextHmms
from kaldinat.search.lexicon import Lexicon
from kaldinat.steps.alignment_dir import read_alignments
from kaldinat.steps.feature_pipeline import FeaturePipeline
from kaldinat.steps.jobs import Job, JobOptions, run_jobs
from kaldinat.steps.lang_dir import Lang
from kaldinat.steps.outcome import check_pass, report_job
from kaldinat.steps.training_pass import TrainingSetup
from kaldinat.training.tree_building import untrained_transitions
from kaldinat.training.tree_stats import TreeStats


class FirstPasses:
    """Each pass takes the features and the tree of setup.exp, and alignments go to setup.ali_dir."""

    def __init__(self, setup: TrainingSetup, jobs: JobOptions) -> None:
        data = DataDir(setup.data)
        FeaturePipeline(data, setup.exp)
        if data.text is None:
            raise KaldinatError(f"{setup.data / 'text'} is missing: training needs transcripts")
        self._setup, self._cmd = setup, jobs.cmd
        self._total, self._count = len(data.utterances), jobs.count(len(data.utterances))
        setup.ali_dir.mkdir(exist_ok=True)
        write_text(setup.ali_dir / "num_jobs", f"{self._count}\n")

    def align_equally(self) -> TreeStats:
        self._run(_equal_job, "align_equal")
        return self._summed(TreeStats(1, 0))

    def tree_stats(self, source: Path, width: int, centre: int) -> TreeStats:
        self._run(_tree_stats_job, "acc_tree", source=source, width=width, centre=centre)
        return self._summed(TreeStats(width, centre))

    def convert(self, source: Path) -> None:
        self._run(_convert_job, "convert", source=source)

    def _run(self, task: Callable[..., None], name: str, **arguments: object) -> None:
        log = self._setup.exp / "log" / name
        run_jobs(task, {"setup": self._setup, **arguments}, log, count=self._count, cmd=self._cmd, total=self._total)
        check_pass(self._setup.ali_dir, self._count, log)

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


def _alignments(job: Job, setup: TrainingSetup, source: Path, tally: Tally) -> Iterator[tuple[str, Ints]]:
    for key, alignment in read_alignments(source, DataDir(setup.data).split(job.number, job.count)):
        if alignment is None:
            tally.skip(key, f"it has no alignment in {source}; align this data")
        else:
            yield key, alignment
        job.tick()


def _equal_job(job: Job, setup: TrainingSetup) -> None:
    data, lang, hmms = DataDir(setup.data), Lang(setup.lang), _new_hmms(setup)
    features, lexicon = FeaturePipeline(data, setup.exp), Lexicon(lang.lexicon, lang.disambig)
    stats, tally, text = TreeStats(1, 0), Tally(), data.text or {}
    with TableWriter(setup.ali_dir / f"ali.{job.number}.gz", INT_VECTOR) as writer:
        for key in data.split(job.number, job.count):
            with tally.utterance(key):
                if key not in text:
                    raise UtteranceError(f"{setup.data / 'text'} has no line for it; add one")
                feats, rng = features(key), np.random.default_rng(zlib.crc32(key.encode()))
                alignment = equal_alignment(lexicon.spell(lang.word_ids(text[key])), hmms, len(feats), rng)
                stats.accumulate(feats, alignment, hmms.transitions)
                writer.write(key, alignment)
            job.tick()
    _write_stats(stats, setup, job)
    report_job(tally, setup.ali_dir, job)


def _tree_stats_job(job: Job, setup: TrainingSetup, source: Path, width: int, centre: int) -> None:
    features, old = FeaturePipeline(DataDir(setup.data), setup.exp), read_model(source / "final.mdl").transitions
    stats, tally = TreeStats(width, centre, Lang(setup.lang).context_independent), Tally()
    for key, alignment in _alignments(job, setup, source, tally):
        with tally.utterance(key):
            stats.accumulate(features(key), alignment, old)
    _write_stats(stats, setup, job)
    report_job(tally, setup.ali_dir, job)


def _convert_job(job: Job, setup: TrainingSetup, source: Path) -> None:
    old, new, tally = read_model(source / "final.mdl").transitions, _new_hmms(setup), Tally()
    with TableWriter(setup.ali_dir / f"ali.{job.number}.gz", INT_VECTOR) as writer:
        for key, alignment in _alignments(job, setup, source, tally):
            with tally.utterance(key):
                writer.write(key, convert_alignment(alignment, old, new))
    report_job(tally, setup.ali_dir, job)
