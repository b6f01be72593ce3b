"""Discriminative noise adaptive training: boosted MMI from lattices."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.directories.agreement import check_graph
from kaldinat.directories.files import copy_files, require_files
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.fst.graphs import read_fst, write_fst
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.tree import read_tree
from kaldinat.formats.wire import read_object
from kaldinat.jobs.job import Job, JobOptions
from kaldinat.jobs.run import run_jobs
from kaldinat.models.accumulator import Accumulator
from kaldinat.models.acoustic import AcousticModel
from kaldinat.models.fst import Fst
from kaldinat.models.gmm_stats import NatStats
from kaldinat.options import option
from kaldinat.passes.cleaning import with_prepared_features
from kaldinat.passes.directory_trainer import DirectoryTrainer
from kaldinat.passes.ordinary_model import add_ordinary_model
from kaldinat.passes.setup import TrainingSetup, prepare_training, training_output
from kaldinat.search.graphs.decoding import GraphOptions, make_decoding_graph
from kaldinat.training.discriminative import MmiAccumulation, update_discriminatively
from kaldinat.training.trainer import Iteration, Schedule


@dataclass(frozen=True)
class TrainMmiOptions:
    num_iters: int = option(4, "Iterations", minimum=1)
    graph_dir: str = option(
        "", "Make denominator lattices with this graph, and not with a unigram model of the transcripts"
    )
    stage: int = option(0, "A stopped run goes on from the last iteration that it reached, or from this earlier one")


def train_mmi(
    setup: TrainingSetup, options: TrainMmiOptions = TrainMmiOptions(), jobs: JobOptions = JobOptions()
) -> None:
    system = prepare_training(setup)
    MmiAccumulation(system.recogniser, system.origin, setup.mmi)  # refuses what it cannot train
    if options.graph_dir:
        require_files(
            Path(options.graph_dir), ["HCLG.fst"], "make the graph with utils/mkgraph.sh or kaldinat make-graph"
        )
        check_graph(Path(options.graph_dir), setup.ali_dir / "final.mdl", system.model.transitions)
    occupancies = np.ones(system.model.pdfs.num_pdfs)
    if (setup.ali_dir / "final.occs").is_file():
        with read_object(setup.ali_dir / "final.occs") as reader:
            occupancies = reader.vector().astype(np.float64)

    def update(_number: int, model: AcousticModel, total: Accumulator[NatStats]) -> tuple[AcousticModel, Floats]:
        return replace(model, pdfs=update_discriminatively(model.pdfs, total.stats, setup.mmi)), occupancies

    # Distortions, speakers and lattices are those of the first model throughout.
    iterations = [Iteration(speaker_steps=3), *[Iteration(noise_iters=0)] * (options.num_iters - 1)]
    with training_output("train-nat-mmi", setup, options) as out:
        graph = Path(options.graph_dir or out.staging / "unigram_graph") / "HCLG.fst"
        if not options.graph_dir:
            graph.parent.mkdir()
            run_jobs(_unigram_graph_job, {"setup": setup, "graph": graph}, out.log("make_graph"), count=1, cmd=jobs.cmd)
        trainer = DirectoryTrainer(
            Schedule(iterations, update),
            replace(with_prepared_features(setup, out, jobs), denominator_graph=graph),
            out,
            jobs,
        )
        trainer.run(system.model, options.stage)
        copy_files(setup.ali_dir, out.staging, ["final.alimdl"])
        add_ordinary_model(setup, out, jobs)


def _unigram_graph_job(job: Job, setup: TrainingSetup, graph: Path) -> None:
    lang = setup.lang_dir
    text = setup.data_dir.text
    counts: Counter[int] = Counter()
    for words in (text or {}).values():
        with suppress(UtteranceError):  # a word outside the lexicon, which training names
            counts.update(lang.word_ids(words))
    if not text or not counts:
        raise KaldinatError(f"{setup.data / 'text'} has no words to make denominator lattices from: give --graph-dir")
    labels = np.array(sorted(counts))
    frequencies = np.array([*(counts[word] for word in labels.tolist()), len(text)])
    costs = -np.log(frequencies / frequencies.sum())
    loops = np.zeros_like(labels)
    grammar = Fst.from_arcs(0, costs[-1:], loops, labels, labels, costs[:-1], loops)
    lexicon = read_fst(lang.file("L_disambig.fst"))
    tree = read_tree(setup.ali_dir / "tree")
    transitions = read_model(setup.ali_dir / "final.mdl").transitions
    write_fst(graph, make_decoding_graph(lexicon, grammar, lang.disambig, tree, transitions, GraphOptions()))
