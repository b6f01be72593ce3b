"""Noise adaptive training of an SGMM system, on the schedule of Lu, Ghoshal and Renals."""

from dataclasses import dataclass

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.formats.model import read_model
from kaldinat.formats.sgmm import write_ubm
from kaldinat.formats.text import whole_number
from kaldinat.log import logger
from kaldinat.models.accumulator import Accumulator
from kaldinat.models.sgmm import Sgmm
from kaldinat.models.sgmm_stats import SgmmStats
from kaldinat.options import option
from kaldinat.steps.experiment import SETUP_FILES, copy_files
from kaldinat.steps.jobs import JobOptions
from kaldinat.steps.train_nat import prepare_training
from kaldinat.steps.training_loop import Model, train
from kaldinat.steps.training_pass import Iteration, TrainingSetup
from kaldinat.training.sgmm_growth import SplitOptions, growth_target
from kaldinat.training.sgmm_model import SgmmChanges, SgmmEstimation, update_sgmm_model
from kaldinat.training.sgmm_update import SgmmUpdateOptions


@dataclass(frozen=True)
class TrainSgmmNatOptions:
    num_iters: int = option(8, "Iterations of EM", minimum=1)
    round_iters: int = option(4, "Iterations that share distortions and a UBM; both move between rounds", minimum=1)
    realign_iters: str = option("4", "The iterations that realign, counted from 0")
    num_substates: int = option(0, "Grow the model to this many substates; 0 keeps its size", minimum=0)
    stage: int = option(0, "Go on from this iteration of a stopped run, or from the last that it reached")


def realigning(realign_iters: str) -> set[int]:
    return {whole_number(word, "--realign-iters") for word in realign_iters.replace(",", " ").split()}


def train_sgmm2_nat(
    setup: TrainingSetup,
    options: TrainSgmmNatOptions = TrainSgmmNatOptions(),
    jobs: JobOptions = JobOptions(),
    parameters: SgmmUpdateOptions = SgmmUpdateOptions(),
) -> None:
    model, sgmm_dir, exp = prepare_training(setup), setup.ali_dir, setup.exp
    if not isinstance(model.pdfs, Sgmm):
        raise KaldinatError(f"{sgmm_dir} holds no SGMM: make one with kaldinat train-sgmm2, or use kaldinat train-nat")
    if model.pdfs.speaker_dim and (sgmm_dir / "final.alimdl").is_file():
        logger.info("Starting from %s, as this step uses no speaker vectors", sgmm_dir / "final.alimdl")
        model = read_model(sgmm_dir / "final.alimdl")
    first_size, realign = model.pdfs.num_substates, realigning(options.realign_iters)
    iterations = [
        Iteration(number in realign, 0 if number % options.round_iters else setup.compensation.noise_iters)
        for number in range(options.num_iters)
    ]

    def update(number: int, model: Model, total: Accumulator[SgmmStats]) -> tuple[Model, Floats]:
        ends_round = (number + 1) % options.round_iters == 0 or number + 1 == options.num_iters
        size = growth_target(first_size, options.num_substates, number, 2 * options.num_iters // 3)
        estimation = SgmmEstimation(SgmmChanges("vMwcSt", ends_round), parameters, SplitOptions(size))
        return update_sgmm_model(model, total, estimation)

    copy_files(sgmm_dir, exp, (*SETUP_FILES, "mfcc.conf"))
    write_ubm(exp / "final.ubm", train(setup, model, iterations, update, jobs, options.stage).pdfs.ubm)
