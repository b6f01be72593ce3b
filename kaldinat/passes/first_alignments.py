"""The passes over the data that come before training: first alignments, and the statistics for a first model."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldinat.arrays import Ints
from kaldinat.directories.alignments import read_alignments
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.lang import Lang
from kaldinat.directories.output import OutputDir
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.codecs import DOUBLE_MATRIX, INT_VECTOR
from kaldinat.formats.front_end import read_front_end
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.tree import read_tree
from kaldinat.formats.streams import write_text
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_pass
from kaldinat.passes.setup import TrainingSetup
from kaldinat.search.alignments import convert_alignment, equal_alignment
from kaldinat.search.graphs.hmms import ContextHmms
from kaldinat.search.graphs.lexicon import Lexicon
from kaldinat.training.trees.building import untrained_transitions
from kaldinat.training.trees.stats import TreeStats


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

    def tree_stats(self, source: Path, width: int, centre: int) -> TreeStats:
        self._run(_tree_stats_job, "acc_tree", source=source, width=width, centre=centre)
        return self._summed(TreeStats(width, centre))

    def convert(self, source: Path) -> None:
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


def _alignments(job: Job, setup: TrainingSetup, source: Path) -> Iterator[tuple[str, Ints]]:
    for key, alignment in read_alignments(source, DataDir(setup.data).split(job.number, job.count)):
        if alignment is None:
            job.tally.skip(key, f"it has no alignment in {source}; align this data")
        else:
            yield key, alignment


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


def _tree_stats_job(job: Job, setup: TrainingSetup, source: Path, width: int, centre: int) -> None:
    features = FeaturePipeline(DataDir(setup.data), read_front_end(setup.exp))
    old = read_model(source / "final.mdl").transitions
    stats = TreeStats(width, centre, Lang(setup.lang).context_independent)
    for key, alignment in _alignments(job, setup, source):
        with job.utterance(key):
            stats.accumulate(features(key), alignment, old)
    _write_stats(stats, setup, job)


def _convert_job(job: Job, setup: TrainingSetup, source: Path) -> None:
    old, new = read_model(source / "final.mdl").transitions, _new_hmms(setup)
    with TableWriter(setup.ali_dir / f"ali.{job.number}.gz", INT_VECTOR) as writer:
        for key, alignment in _alignments(job, setup, source):
            with job.utterance(key):
                writer.write(key, convert_alignment(alignment, old, new))
