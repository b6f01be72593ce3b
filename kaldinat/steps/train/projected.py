"""The steps `train-lda-mllt` and `train-sat`.

The transforms, the tree and the first iterations take features that the source's model has cleaned, so all are of the
pseudo-clean speech. The last iterations are noise adaptive, on the features as they are.
"""

from dataclasses import dataclass, replace

from kaldinat.directories.agreement import check_vocabulary
from kaldinat.directories.files import copy_files
from kaldinat.directories.model import mfcc_to_compensate
from kaldinat.directories.output import OutputDir
from kaldinat.errors import KaldinatError
from kaldinat.features.projection import Projection, SpliceOptions
from kaldinat.formats.front_end import (
    FRONT_END_FILES,
    read_front_end,
    read_matrix,
    write_feature_options,
    write_projection,
)
from kaldinat.jobs.job import JobOptions
from kaldinat.models.gmm import GmmSet
from kaldinat.options import nested_options, option
from kaldinat.passes.cleaning import cleaned_data, with_prepared_features
from kaldinat.passes.directory_trainer import DirectoryTrainer
from kaldinat.passes.first_alignments import FirstPasses
from kaldinat.passes.mllt import MlltTrainer
from kaldinat.passes.ordinary_model import add_ordinary_model
from kaldinat.passes.setup import TrainingSetup, training_output
from kaldinat.steps.train.new_tree import DeltasOptions, NewTree
from kaldinat.training.gmm.schedule import NatUpdateOptions, cleaned_first, gmm_schedule, with_alignment_model
from kaldinat.training.gmm.update import GmmUpdateOptions
from kaldinat.training.trainer import Schedule, listed_iterations

_SETTLED = 2  # noise adaptive iterations, after which the speakers' transforms move once more


@dataclass(frozen=True)
class _StageOptions(DeltasOptions):
    delta_opts: str = ""  # no flag
    max_iter_inc: int = option(25, "Iterations over which the model grows", minimum=0)
    nat_iters: int = option(8, "How many of the iterations, the last ones, are noise adaptive", minimum=1)


@dataclass(frozen=True)
class LdaMlltOptions(_StageOptions):
    splice_opts: str = option("", "The window, such as '--left-context=3 --right-context=3'; by default 4 and 4")
    dim: int = option(40, "Dimensions that LDA keeps", minimum=1)
    mllt_iters: str = option("2 4 6 12", "Iterations that MLLT comes before")
    use_lda_mat: str = option("", "Start from this matrix, and estimate no LDA")


@dataclass(frozen=True)
class TrainSatOptions(_StageOptions):
    cmvn_opts: str = ""  # no flag: the front end is the source's
    power: float = option(0.2, "Pdfs get Gaussians by their frame counts to this power")
    fmllr_iters: str = option("2 4 6 12", "Iterations that improve the speakers' transforms")


def train_lda_mllt(
    num_leaves: int,
    setup: TrainingSetup,
    options: LdaMlltOptions,
    jobs: JobOptions = JobOptions(),
    gaussians: GmmUpdateOptions = NatUpdateOptions(),
) -> None:
    tree = _prepare(num_leaves, setup, options)
    splice = nested_options(SpliceOptions, options.splice_opts, "--splice-opts")
    turns = {number for number in listed_iterations(options.mllt_iters, "--mllt-iters") if number < options.num_iters}
    given = options.use_lda_mat and Projection.of_matrix(splice, read_matrix(options.use_lda_mat))
    with training_output("train-lda-mllt", setup, options, gaussians, {"leaves": num_leaves}, new_tree=True) as out:
        write_feature_options(out.staging, options.cmvn_opts, "", setup.ali_dir)
        read_front_end(out.staging, mfcc_to_compensate(setup.mfcc_config, setup.compensation))  # refuses CMVN
        own = _with_cleaned(setup, out, jobs)
        passes = FirstPasses(own.on_cleaned(), out, jobs)
        if given:
            write_projection(out.staging, given)
        else:
            full = passes.lda(tree.source, splice)
            if options.dim > len(full):
                raise KaldinatError(f"--dim={options.dim} is more than the {len(full)} spliced features: give fewer")
            write_projection(out.staging, Projection.of_matrix(splice, full[: options.dim]), full)
        model = tree.first_model(passes, out.staging)
        # MLLT leaves the variances behind, which one plain iteration brings up to date.
        schedule = _schedule(model.pdfs, own, options, gaussians, least_plain=max(turns, default=-1) + 1)
        MlltTrainer(schedule, own, out, jobs, turns).run(model, options.stage)
        add_ordinary_model(setup, out, jobs)


def train_sat(
    num_leaves: int,
    setup: TrainingSetup,
    options: TrainSatOptions,
    jobs: JobOptions = JobOptions(),
    gaussians: GmmUpdateOptions = NatUpdateOptions(),
) -> None:
    tree = _prepare(num_leaves, setup, options)
    adapting = listed_iterations(options.fmllr_iters, "--fmllr-iters")
    with training_output("train-sat", setup, options, gaussians, {"leaves": num_leaves}, new_tree=True) as out:
        copy_files(setup.ali_dir, out.staging, FRONT_END_FILES)
        own = _with_cleaned(setup, out, jobs)
        passes = FirstPasses(own.on_cleaned(), out, jobs)
        passes.fmllr(tree.source)
        model = tree.first_model(passes, out.staging)
        schedule = _schedule(model.pdfs, own, options, gaussians)
        if own.cleaned:
            adapting.add(sum(each.on_cleaned for each in schedule.iterations) + _SETTLED)
        iterations = [replace(each, speaker_steps=int(n in adapting)) for n, each in enumerate(schedule.iterations)]
        schedule = with_alignment_model(replace(schedule, iterations=iterations), gaussians)
        DirectoryTrainer(schedule, own, out, jobs).run(model, options.stage)
        add_ordinary_model(setup, out, jobs)


def _prepare(num_leaves: int, setup: TrainingSetup, options: _StageOptions) -> NewTree:
    setup.features(setup.ali_dir)
    tree = NewTree(num_leaves, setup.lang_dir, setup.ali_dir, options)
    setup.first_pass_model().check_fit(setup.data_dir)
    check_vocabulary(setup.data_dir, setup.lang_dir)
    return tree


def _with_cleaned(setup: TrainingSetup, out: OutputDir, jobs: JobOptions) -> TrainingSetup:
    """Its first alignments are still to be made."""
    setup = with_prepared_features(setup, out, jobs)
    cleaned = cleaned_data(setup, out, jobs) if setup.compensation.compensates else None
    return replace(setup, ali_dir=out.staging / ".first_ali", cleaned=cleaned)


def _schedule(
    first: GmmSet, setup: TrainingSetup, options: _StageOptions, gaussians: GmmUpdateOptions, least_plain: int = 0
) -> Schedule:
    growing = replace(options, totgauss=max(options.totgauss, first.num_gaussians))
    plain = gmm_schedule(first, growing, replace(gaussians, variance_smoothing=0))
    if not setup.cleaned:
        return plain
    count = max(options.num_iters - options.nat_iters, least_plain)
    return cleaned_first(plain, gmm_schedule(first, growing, gaussians), count)
