"""Noise adaptive training of an SGMM system, on the schedule of Lu, Ghoshal and Renals."""

from dataclasses import dataclass

from kaldinat.arrays import Floats
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.sgmm import write_ubm
from kaldinat.jobs.job import JobOptions
from kaldinat.log import logger
from kaldinat.models.accumulator import Accumulator
from kaldinat.models.acoustic import AcousticModel, require_kind
from kaldinat.models.sgmm import Sgmm
from kaldinat.models.sgmm_stats import SgmmStats
from kaldinat.options import option
from kaldinat.passes.cleaning import with_prepared_features
from kaldinat.passes.directory_trainer import DirectoryTrainer
from kaldinat.passes.setup import TrainingSetup, prepare_training, training_output
from kaldinat.training.sgmm.growth import SplitOptions, growth_target
from kaldinat.training.sgmm.model import SgmmChanges, SgmmEstimation, update_sgmm_model
from kaldinat.training.sgmm.update import SgmmUpdateOptions
from kaldinat.training.trainer import Iteration, Schedule, listed_iterations


@dataclass(frozen=True)
class TrainSgmmNatOptions:
    num_iters: int = option(8, "Iterations of EM", minimum=1)
    round_iters: int = option(4, "Iterations that share distortions and a UBM; both move between rounds", minimum=1)
    realign_iters: str = option("4", "The iterations that realign, counted from 0, or all")
    num_substates: int = option(0, "Grow the model to this many substates; 0 keeps its size", minimum=0)
    stage: int = option(0, "A stopped run goes on from the last iteration that it reached, or from this earlier one")
    update_ubm: bool = option(True, "Move the UBM to the new model at the end of each round")


def train_sgmm2_nat(
    setup: TrainingSetup,
    options: TrainSgmmNatOptions = TrainSgmmNatOptions(),
    jobs: JobOptions = JobOptions(),
    parameters: SgmmUpdateOptions = SgmmUpdateOptions(),
) -> None:
    model = prepare_training(setup).model
    require_kind(
        model.pdfs,
        Sgmm,
        f"{setup.ali_dir} holds no SGMM: make one with kaldinat train-sgmm2, or use kaldinat train-nat",
    )
    if model.pdfs.speaker_dim and (setup.ali_dir / "final.alimdl").is_file():
        logger.info("Starting from %s, as this step uses no speaker vectors", setup.ali_dir / "final.alimdl")
        model = read_model(setup.ali_dir / "final.alimdl")
    first_size = model.pdfs.num_substates
    realign = listed_iterations(options.realign_iters, num_iters=options.num_iters)
    iterations = [
        Iteration(number in realign, 0 if number % options.round_iters else setup.compensation.noise_iters)
        for number in range(options.num_iters)
    ]

    def update(number: int, model: AcousticModel, total: Accumulator[SgmmStats]) -> tuple[AcousticModel, Floats]:
        ends_round = (number + 1) % options.round_iters == 0 or number + 1 == options.num_iters
        size = growth_target(first_size, options.num_substates, number, 2 * options.num_iters // 3)
        changes = SgmmChanges("vMwcSt", ends_round and options.update_ubm)
        estimation = SgmmEstimation(changes, parameters, SplitOptions(size))
        return update_sgmm_model(model, total, estimation)

    with training_output("train-sgmm2-nat", setup, options, parameters) as out:
        model = DirectoryTrainer(Schedule(iterations, update), with_prepared_features(setup, out, jobs), out, jobs).run(
            model, options.stage
        )
        write_ubm(out.staging / "final.ubm", model.pdfs.ubm)
