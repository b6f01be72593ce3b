"""Noise adaptive training of a GMM system."""

from dataclasses import dataclass, replace

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.formats.data_dir import DataDir
from kaldinat.formats.model import read_model
from kaldinat.formats.text import whole_number
from kaldinat.models.accumulator import Accumulator
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import GmmStats
from kaldinat.options import option
from kaldinat.steps.alignment_dir import alignment_files
from kaldinat.steps.experiment import SETUP_FILES, check_fit, copy_files, require_files
from kaldinat.steps.feature_pipeline import FeaturePipeline
from kaldinat.steps.jobs import JobOptions
from kaldinat.steps.lang_dir import Lang
from kaldinat.steps.system import System
from kaldinat.steps.training_loop import Model, Update, train
from kaldinat.steps.training_pass import Iteration, TrainingSetup
from kaldinat.training.gmm_model import GmmEstimation, update_gmm_model
from kaldinat.training.gmm_update import NAT_VARIANCE_SMOOTHING, GmmUpdateOptions, MixtureOptions
from kaldinat.training.speaker_adaptation import require_adaptable


@dataclass(frozen=True)
class TrainNatOptions:
    num_iters: int = option(12, "Iterations of EM", minimum=1)
    realign_iters: str = option("3 6 9", "The iterations that realign, counted from 0")
    totgauss: int = option(0, "Grow or shrink the model to this many Gaussians; 0 keeps its size", minimum=0)
    max_iter_inc: int = option(0, "Iterations over which the model grows; 0 is two thirds of them", minimum=0)
    power: float = option(0.25, "Pdfs get Gaussians by their frame counts to this power")
    stage: int = option(0, "Go on from this iteration of a stopped run, or from the last that it reached")

    def iterations(self) -> list[Iteration]:
        realigning = {whole_number(word, "--realign-iters") for word in self.realign_iters.replace(",", " ").split()}
        # Speakers wait until the model has shed most of its noise.
        adapting = range(self.num_iters // 3, self.num_iters, 2)
        return [Iteration(n in realigning, speaker_steps=int(n in adapting)) for n in range(self.num_iters)]


@dataclass(frozen=True)
class NatUpdateOptions(GmmUpdateOptions):
    variance_smoothing: float = option(
        NAT_VARIANCE_SMOOTHING, "Pull each variance to the model's average, as by this many frames", minimum=0
    )


def gmm_schedule(first_size: int, options: TrainNatOptions, gaussians: GmmUpdateOptions) -> Update:
    """The update of each iteration. The model grows evenly, and shrinks at once."""
    growing = min(options.max_iter_inc or 2 * options.num_iters // 3, options.num_iters - 1) or 1

    def update(number: int, model: Model, total: Accumulator[GmmStats]) -> tuple[Model, Floats]:
        mixtures = MixtureOptions(power=options.power)
        if options.totgauss > first_size and number < growing:
            mixtures = replace(mixtures, mix_up=first_size + (options.totgauss - first_size) * (number + 1) // growing)
        elif 0 < options.totgauss < first_size and not number:
            mixtures = replace(mixtures, mix_down=options.totgauss)
        return update_gmm_model(model, total, GmmEstimation(gaussians, mixtures))

    return update


def prepare_training(setup: TrainingSetup) -> Model:
    """The model of the alignment directory. Nothing is written unless it can be trained on the data."""
    data, source = DataDir(setup.data), setup.ali_dir
    FeaturePipeline(data, source)
    require_files(source, ("final.mdl", "tree"), "give a directory with a model and its alignments")
    if setup.exp.resolve() == source.resolve():
        raise KaldinatError(f"Training would overwrite its own source, {source}: give a new directory for the result")
    Lang(setup.lang).check_phones(source)
    model = read_model(source / "final.mdl")
    check_fit(system := System(model, setup.front_end, setup.compensation), data, source)
    alignment_files(source)
    if setup.adapt == "speaker":
        require_adaptable(system.recogniser)
    return model


def train_nat(
    setup: TrainingSetup,
    options: TrainNatOptions = TrainNatOptions(),
    jobs: JobOptions = JobOptions(),
    gaussians: GmmUpdateOptions = NatUpdateOptions(),
) -> None:
    model, iterations = prepare_training(setup), options.iterations()
    if not isinstance(model.pdfs, GmmSet):
        raise KaldinatError(f"{setup.ali_dir} holds an SGMM: train it with kaldinat train-sgmm2-nat")
    copy_files(setup.ali_dir, setup.exp, SETUP_FILES)
    train(setup, model, iterations, gmm_schedule(model.pdfs.num_gaussians, options, gaussians), jobs, options.stage)
