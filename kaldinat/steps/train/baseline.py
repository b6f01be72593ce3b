"""The steps `train-mono` and `train-deltas`: a tree, a first model and first alignments for the training loop."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.agreement import check_vocabulary
from kaldinat.directories.alignments import alignment_files
from kaldinat.directories.data import DataDir
from kaldinat.directories.files import require_files
from kaldinat.directories.lang import Lang, check_same_phones
from kaldinat.directories.output import OutputDir
from kaldinat.directories.ownership import require_apart, require_own
from kaldinat.errors import KaldinatError
from kaldinat.features.options import CmvnOptions, DeltaOptions
from kaldinat.formats.front_end import front_end_of, write_feature_options
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.tree import write_tree
from kaldinat.jobs.job import JobOptions
from kaldinat.log import logger
from kaldinat.models.acoustic import AcousticModel
from kaldinat.options import build_options, option, parse_config, reject_unknown
from kaldinat.passes.first_alignments import FirstPasses
from kaldinat.passes.setup import TrainingSetup, is_trained, training_output
from kaldinat.passes.trainer import DirectoryTrainer
from kaldinat.passes.transcripts import StepAlignOptions
from kaldinat.search.alignments import check_same_topology
from kaldinat.training.gmm.schedule import TrainNatOptions, gmm_schedule
from kaldinat.training.gmm.update import GmmUpdateOptions
from kaldinat.training.trees.building import Root, automatic_questions, build_tree, initial_model, monophone_tree


@dataclass(frozen=True)
class _BaselineOptions(TrainNatOptions):
    cmvn_opts: str = option("", "Mean normalisation, which is on unless this is --norm-means=false")
    delta_opts: str = option("", "Options of the deltas, such as --delta-order=1")

    def __post_init__(self) -> None:
        for flag, text, cls in (("cmvn", self.cmvn_opts, CmvnOptions), ("delta", self.delta_opts, DeltaOptions)):
            values = parse_config([text], f"--{flag}-opts")
            reject_unknown(values, [cls], f"--{flag}-opts")
            build_options(cls, values)


@dataclass(frozen=True)
class MonoOptions(_BaselineOptions):
    num_iters: int = option(40, "Iterations of EM", minimum=1)
    realign_iters: str = option("1 2 3 4 5 6 7 8 9 10 12 14 16 18 20 23 26 29 32 35 38", "Iterations that realign")
    totgauss: int = option(1000, "Grow the model to this many Gaussians", minimum=1)


@dataclass(frozen=True)
class DeltasOptions(_BaselineOptions):
    num_iters: int = option(35, "Iterations of EM", minimum=1)
    realign_iters: str = option("10 20 30", "Iterations that realign")
    totgauss: int = 0  # no flag: it is an argument
    context_width: int = option(3, "Phones in a context: 3 for triphones", minimum=1)
    central_position: int = option(1, "Which of them is modelled, counted from 0", minimum=0)
    cluster_thresh: float = option(
        -1.0, "Merge leaves where that loses less likelihood; below 0, less than any split gained"
    )


def train_mono(
    data: Path,
    lang_dir: Path,
    exp: Path,
    options: MonoOptions = MonoOptions(),
    jobs: JobOptions = JobOptions(),
    alignment: StepAlignOptions = StepAlignOptions(),
) -> None:
    lang = Lang(lang_dir)
    tree = monophone_tree(lang.phone_sets("sets"), lang.topology)
    with _new_system("train-mono", _setup(data, lang, exp, exp, alignment), options) as (setup, out):
        write_tree(out.staging / "tree", tree)
        model = initial_model(tree, lang.topology, FirstPasses(setup, out, jobs).align_equally())
        _train(setup, out, model, options, jobs)


def train_deltas(
    num_leaves: int,
    num_gaussians: int,
    data: Path,
    lang_dir: Path,
    ali_dir: Path,
    exp: Path,
    options: DeltasOptions = DeltasOptions(),
    jobs: JobOptions = JobOptions(),
    alignment: StepAlignOptions = StepAlignOptions(),
) -> None:
    if not 0 < num_leaves <= num_gaussians:
        raise KaldinatError(f"{num_leaves} leaves cannot share {num_gaussians} Gaussians: give the leaves first")
    if options.central_position >= options.context_width:
        raise KaldinatError("--central-position is outside the context: give less than --context-width")
    if exp.name == "plain":  # the first half of nat/train_nat.sh, whose second half is not to be refused hours later
        require_apart(exp.parent, ali_dir, "train-nat")
        require_own(exp.parent, "train-nat")
    lang = Lang(lang_dir)
    require_files(ali_dir, ["final.mdl"], "give a directory with a model and its alignments")
    alignment_files(ali_dir)
    check_same_phones(ali_dir / "phones.txt", lang.path / "phones.txt")
    check_same_topology(read_model(ali_dir / "final.mdl").transitions.topology, lang.topology)
    sets, extra_questions, roots = lang.phone_sets("sets"), lang.extra_questions, _roots(lang)

    given, options = _setup(data, lang, ali_dir, exp, alignment), replace(options, totgauss=num_gaussians)
    if options.stage >= options.num_iters and is_trained("train-deltas", given, options, {"leaves": num_leaves}):
        logger.info("%s is already trained", exp)
        return
    with _new_system("train-deltas", given, options, {"leaves": num_leaves}) as (setup, out):
        passes = FirstPasses(setup, out, jobs)
        stats = passes.tree_stats(ali_dir, options.context_width, options.central_position)
        questions = [*automatic_questions(stats, sets, lang.topology), *map(frozenset, extra_questions)]
        tree = build_tree(stats, questions, roots, lang.topology, num_leaves, options.cluster_thresh)
        logger.info("The tree has %d leaves.", tree.num_pdfs)
        write_tree(out.staging / "tree", tree)
        passes.convert(ali_dir)
        _train(setup, out, initial_model(tree, lang.topology, stats), options, jobs)


def _roots(lang: Lang) -> list[Root]:
    roots = []
    for (shared, split), phones in lang.phone_rows("phones/roots.int", flags=2):
        if shared not in ("shared", "not-shared") or split not in ("split", "not-split"):
            raise KaldinatError(f"{lang.path}/phones/roots.int: start each line with [not-]shared and [not-]split")
        roots.append(Root(phones, shared == "shared", split == "split"))
    return roots


def _setup(data: Path, lang: Lang, source: Path, exp: Path, alignment: StepAlignOptions) -> TrainingSetup:
    check_vocabulary(DataDir(data), lang)
    config = front_end_of("", None, data)
    return TrainingSetup(data, lang.path, source, exp, config, CompensationOptions("none"), alignment)


@contextmanager
def _new_system(
    step: str, setup: TrainingSetup, options: _BaselineOptions, *sizes: object
) -> Iterator[tuple[TrainingSetup, OutputDir]]:
    """Stages the front end. The setup's first alignments are still to be made."""
    with training_output(step, setup, options, *sizes, new_tree=True) as out:
        source = None if setup.ali_dir == setup.exp else setup.ali_dir
        write_feature_options(out.staging, options.cmvn_opts, options.delta_opts, source)
        yield replace(setup, ali_dir=out.staging / ".first_ali"), out


def _train(
    setup: TrainingSetup, out: OutputDir, model: AcousticModel, options: TrainNatOptions, jobs: JobOptions
) -> None:
    growing = replace(options, totgauss=max(options.totgauss, model.pdfs.num_gaussians))
    DirectoryTrainer(gmm_schedule(model.pdfs, growing, GmmUpdateOptions()), setup, out, jobs).run(model, options.stage)
