"""The steps `train-mono` and `train-deltas`: a tree, a first model and first alignments for the training loop."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

from kaldinat.compensation.options import CompensationOptions
from kaldinat.errors import KaldinatError
from kaldinat.features.options import CmvnOptions, DeltaOptions
from kaldinat.formats.model import read_model
from kaldinat.formats.streams import copy_file, write_text
from kaldinat.formats.tree import write_tree
from kaldinat.log import logger
from kaldinat.options import build_options, flag_name, option, parse_config, reject_unknown
from kaldinat.search.alignments import check_same_topology
from kaldinat.steps.alignment_dir import alignment_files
from kaldinat.steps.experiment import front_end_of, remove_files, require_files
from kaldinat.steps.first_alignments import FirstPasses
from kaldinat.steps.jobs import JobOptions
from kaldinat.steps.lang_dir import Lang
from kaldinat.steps.train_nat import TrainNatOptions, gmm_schedule
from kaldinat.steps.training_loop import Model, train
from kaldinat.steps.training_pass import TrainingSetup
from kaldinat.steps.transcripts import StepAlignOptions
from kaldinat.training.gmm_update import GmmUpdateOptions
from kaldinat.training.tree_building import Root, automatic_questions, build_tree, initial_model, monophone_tree

# What an earlier system in the directory may have left, and which would not fit the new one.
_STALE = ("final.*", "ali.*", "noise.*.ark", "fsts.*.gz", "trans.*", "nat.json", "delta_opts", "splice_opts")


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
    setup = _begin(data, lang, exp, options, alignment)
    write_tree(setup.exp / "tree", tree)
    model = initial_model(tree, lang.topology, FirstPasses(setup, jobs).align_equally())
    _train_into(exp, setup, model, options, jobs)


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
    if exp.resolve() == ali_dir.resolve():
        raise KaldinatError(f"{exp} holds the alignments to start from: give a new directory for the result")
    lang = Lang(lang_dir)
    require_files(ali_dir, ["final.mdl"], "give a directory with a model and its alignments")
    alignment_files(ali_dir)
    lang.check_phones(ali_dir)
    check_same_topology(read_model(ali_dir / "final.mdl").transitions.topology, lang.topology)
    sets, extra_questions, roots = lang.phone_sets("sets"), lang.extra_questions, _roots(lang)

    for name, given in ("cmvn_opts", options.cmvn_opts), ("delta_opts", options.delta_opts):
        if not given and (ali_dir / name).is_file() and (ali_dir / name).read_bytes().strip():
            logger.warning("%s is not carried over: give --%s to keep it", ali_dir / name, flag_name(name))
    setup = _begin(data, lang, exp, options, alignment)
    passes = FirstPasses(setup, jobs)
    stats = passes.tree_stats(ali_dir, options.context_width, options.central_position)
    questions = [*automatic_questions(stats, sets, lang.topology), *map(frozenset, extra_questions)]
    tree = build_tree(stats, questions, roots, lang.topology, num_leaves)
    logger.info("The tree has %d leaves.", tree.num_pdfs)
    write_tree(setup.exp / "tree", tree)
    passes.convert(ali_dir)
    _train_into(exp, setup, initial_model(tree, lang.topology, stats), replace(options, totgauss=num_gaussians), jobs)


def _roots(lang: Lang) -> list[Root]:
    roots = []
    for (shared, split), phones in lang.phone_rows("phones/roots.int", flags=2):
        if shared not in ("shared", "not-shared") or split not in ("split", "not-split"):
            raise KaldinatError(f"{lang.path}/phones/roots.int: start each line with [not-]shared and [not-]split")
        roots.append(Root(phones, shared == "shared", split == "split"))
    return roots


def _begin(data: Path, lang: Lang, exp: Path, options: _BaselineOptions, alignment: StepAlignOptions) -> TrainingSetup:
    """Training happens in a folder below `exp`, so that a model already there keeps its tree until the end."""
    folder = exp / "unfinished"
    if not options.stage:
        shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    copy_file(lang.file("phones.txt"), folder / "phones.txt")
    write_text(folder / "cmvn_opts", f"{options.cmvn_opts}\n")
    remove_files(folder, "delta_opts")
    if options.delta_opts:
        write_text(folder / "delta_opts", f"{options.delta_opts}\n")
    front_end, plain = front_end_of("", folder, data), CompensationOptions(compensation="none")
    return TrainingSetup(data, lang.path, folder / "first_ali", folder, front_end, plain, alignment)


def _train_into(exp: Path, setup: TrainingSetup, model: Model, options: TrainNatOptions, jobs: JobOptions) -> None:
    size = model.pdfs.num_gaussians
    schedule = gmm_schedule(size, replace(options, totgauss=max(options.totgauss, size)), GmmUpdateOptions())
    train(setup, model, options.iterations(), schedule, jobs, options.stage)
    shutil.rmtree(setup.ali_dir)
    remove_files(exp, *_STALE)
    shutil.rmtree(exp / "log", ignore_errors=True)
    for path in sorted(setup.exp.iterdir(), key=lambda path: path.name == "final.mdl"):
        path.replace(exp / path.name)
    setup.exp.rmdir()
    logger.info("Moved the finished system to %s", exp)
