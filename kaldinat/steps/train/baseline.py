"""The steps `train-mono` and `train-deltas`: a tree, a first model and first alignments for the training loop."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.agreement import check_vocabulary
from kaldinat.directories.data import DataDir
from kaldinat.directories.lang import Lang
from kaldinat.directories.output import OutputDir
from kaldinat.directories.ownership import require_apart, require_own
from kaldinat.features.options import CmvnOptions
from kaldinat.formats.front_end import front_end_of, require_compensable, write_feature_options
from kaldinat.formats.models.tree import write_tree
from kaldinat.jobs.job import JobOptions
from kaldinat.log import logger
from kaldinat.models.acoustic import AcousticModel
from kaldinat.options import nested_options, option
from kaldinat.passes.directory_trainer import DirectoryTrainer
from kaldinat.passes.first_alignments import FirstPasses
from kaldinat.passes.setup import TrainingSetup, is_trained, training_output
from kaldinat.search.searches import StepAlignOptions
from kaldinat.steps.train.new_tree import DeltasOptions, NewSystemOptions, NewTree
from kaldinat.training.gmm.schedule import TrainNatOptions, gmm_schedule
from kaldinat.training.gmm.update import GmmUpdateOptions
from kaldinat.training.trees.building import initial_model, monophone_tree


@dataclass(frozen=True)
class MonoOptions(NewSystemOptions):
    num_iters: int = option(40, "Iterations of EM", minimum=1)
    realign_iters: str = option("1 2 3 4 5 6 7 8 9 10 12 14 16 18 20 23 26 29 32 35 38", "Iterations that realign")
    totgauss: int = option(1000, "Grow the model to this many Gaussians", minimum=1)


def train_mono(
    data: Path,
    lang_dir: Path,
    exp: Path,
    options: MonoOptions = MonoOptions(),
    jobs: JobOptions = JobOptions(),
    alignment: StepAlignOptions = StepAlignOptions(),
) -> None:
    """From a flat start, without compensation."""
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
    """Builds a tree from the alignments of `ali_dir`, and trains on it without compensation."""
    if exp.name == "plain":  # the first half of nat/train_nat.sh, whose second half is not to be refused hours later
        require_apart(exp.parent, ali_dir, "train-nat")
        require_own(exp.parent, "train-nat")
        require_compensable(nested_options(CmvnOptions, options.cmvn_opts, "--cmvn-opts"), "--cmvn-opts")
    lang = Lang(lang_dir)
    options = replace(options, totgauss=num_gaussians)
    tree = NewTree(num_leaves, lang, ali_dir, options)
    given = _setup(data, lang, ali_dir, exp, alignment)
    if options.stage >= options.num_iters and is_trained("train-deltas", given, options, {"leaves": num_leaves}):
        logger.info("%s is already trained", exp)
        return
    with _new_system("train-deltas", given, options, {"leaves": num_leaves}) as (setup, out):
        _train(setup, out, tree.first_model(FirstPasses(setup, out, jobs), out.staging), options, jobs)


def _setup(data: Path, lang: Lang, source: Path, exp: Path, alignment: StepAlignOptions) -> TrainingSetup:
    check_vocabulary(DataDir(data), lang)
    config = front_end_of("", None, data)
    return TrainingSetup(data, lang.path, source, exp, config, CompensationOptions("none"), alignment)


@contextmanager
def _new_system(
    step: str, setup: TrainingSetup, options: NewSystemOptions, *sizes: object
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
