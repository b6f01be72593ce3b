"""Starts a UBM and an SGMM from a GMM system, whose tree and alignments they keep."""

from dataclasses import dataclass, replace
from pathlib import Path

from kaldinat.arrays import Floats
from kaldinat.compensation.options import CompensationOptions
from kaldinat.errors import KaldinatError
from kaldinat.formats.front_end import front_end_of
from kaldinat.formats.models.sgmm import write_ubm
from kaldinat.jobs.job import JobOptions
from kaldinat.models.accumulator import Accumulator
from kaldinat.models.acoustic import AcousticModel, require_kind
from kaldinat.models.gmm import GmmSet
from kaldinat.models.sgmm_stats import SgmmStats
from kaldinat.options import option
from kaldinat.passes.directory_trainer import DirectoryTrainer
from kaldinat.passes.setup import TrainingSetup, prepare_training, training_output
from kaldinat.search.searches import StepAlignOptions
from kaldinat.training.sgmm.growth import SplitOptions, growth_target, start_sgmm, start_ubm, ubm_as_sgmm
from kaldinat.training.sgmm.model import SgmmChanges, SgmmEstimation, update_sgmm_model
from kaldinat.training.sgmm.update import SgmmUpdateOptions
from kaldinat.training.trainer import Iteration, Schedule, listed_iterations

_UBM_ITERS = 3
_VECTOR_ITERS = 2  # the mean projections and the number of substates wait until the vectors have spread out


@dataclass(frozen=True)
class TrainSgmmOptions:
    num_iters: int = option(15, f"Iterations of EM, of which the first {_UBM_ITERS} train the UBM", above=_UBM_ITERS)
    realign_iters: str = option("8 12", "The iterations that realign, counted from 0")
    phn_dim: int = option(0, "Dimension of the substate vectors; 0 is one more than the features'", minimum=0)
    stage: int = option(0, "A stopped run goes on from the last iteration that it reached, or from this earlier one")


def train_sgmm2(
    num_components: int,
    num_substates: int,
    data: Path,
    lang: Path,
    ali_dir: Path,
    exp: Path,
    options: TrainSgmmOptions = TrainSgmmOptions(),
    jobs: JobOptions = JobOptions(),
    parameters: SgmmUpdateOptions = SgmmUpdateOptions(),
    alignment: StepAlignOptions = StepAlignOptions(),
) -> None:
    """Without compensation: the result is a clean or multi-style model, as the data is."""
    if min(num_components, num_substates) < 1:
        raise KaldinatError("An SGMM needs at least one component and one substate: give larger numbers")
    plain = CompensationOptions("none")
    setup = TrainingSetup(data, lang, ali_dir, exp, front_end_of("", ali_dir, data), plain, alignment)
    source = prepare_training(setup).model
    realign = listed_iterations(options.realign_iters)
    gmms = require_kind(
        source.pdfs, GmmSet, f"{ali_dir} already holds an SGMM: train it further with kaldinat train-sgmm2-nat"
    )
    if min(realign, default=options.num_iters) <= _UBM_ITERS:
        raise KaldinatError(f"The pdfs are all alike until iteration {_UBM_ITERS + 1}: give later --realign-iters")
    first_full = _UBM_ITERS + _VECTOR_ITERS
    growing = 2 * (options.num_iters - first_full) // 3

    def update(number: int, model: AcousticModel, total: Accumulator[SgmmStats]) -> tuple[AcousticModel, Floats]:
        if number < _UBM_ITERS:
            changes = SgmmChanges("MwS", update_ubm=True)
        else:
            changes = SgmmChanges("vwcSt" if number < first_full else "vMwcSt")
        size = growth_target(gmms.num_pdfs, num_substates, number - first_full, growing)
        model, occupancies = update_sgmm_model(model, total, SgmmEstimation(changes, parameters, SplitOptions(size)))
        if number == _UBM_ITERS - 1:
            model = replace(model, pdfs=start_sgmm(model.pdfs.ubm, gmms.num_pdfs, options.phn_dim or gmms.dim + 1))
        return model, occupancies

    first = replace(source, pdfs=ubm_as_sgmm(start_ubm(gmms, num_components), gmms.num_pdfs))
    schedule = Schedule([Iteration(number in realign) for number in range(options.num_iters)], update)
    with training_output("train-sgmm2", setup, options, parameters, {"sizes": (num_components, num_substates)}) as out:
        model = DirectoryTrainer(schedule, setup, out, jobs).run(first, options.stage)
        write_ubm(out.staging / "final.ubm", model.pdfs.ubm)
