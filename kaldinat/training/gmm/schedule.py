"""The schedule of maximum-likelihood training for GMMs, with or without compensation and speakers."""

from dataclasses import dataclass, replace

from kaldinat.arrays import Floats
from kaldinat.models.accumulator import Accumulator
from kaldinat.models.acoustic import AcousticModel
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import GmmStats
from kaldinat.options import option
from kaldinat.training.gmm.model import GmmEstimation, update_gmm_model
from kaldinat.training.gmm.update import NAT_VARIANCE_SMOOTHING, GmmUpdateOptions, MixtureOptions
from kaldinat.training.trainer import Iteration, Schedule, listed_iterations

_UNADAPTED_ITERS = 2
_MOVING = (0, 1, 3)  # the noise adaptive iterations after plain ones that improve the distortions


@dataclass(frozen=True)
class TrainNatOptions:
    num_iters: int = option(12, "Iterations of EM", minimum=1)
    realign_iters: str = option("3 6 9", "The iterations that realign, counted from 0, or all")
    totgauss: int = option(0, "Grow or shrink the model to this many Gaussians; 0 keeps its size", minimum=0)
    max_iter_inc: int = option(0, "Iterations over which the model grows; 0 is two thirds of them", minimum=0)
    power: float = option(0.25, "Pdfs get Gaussians by their frame counts to this power")
    stage: int = option(0, "A stopped run goes on from the last iteration that it reached, or from this earlier one")


@dataclass(frozen=True)
class NatUpdateOptions(GmmUpdateOptions):
    variance_smoothing: float = option(
        NAT_VARIANCE_SMOOTHING, "Draw each variance to the model's average, as by this many frames", minimum=0
    )


def gmm_schedule(gmms: GmmSet, options: TrainNatOptions, gaussians: GmmUpdateOptions) -> Schedule:
    """From a first model. It grows evenly, and shrinks at once."""
    first_size = gmms.num_gaussians
    realign = listed_iterations(options.realign_iters, num_iters=options.num_iters)
    adapting = range(options.num_iters // 3, options.num_iters, 2)  # once the model has shed most of its noise
    growing = min(options.max_iter_inc or 2 * options.num_iters // 3, options.num_iters - 1) or 1

    def update(number: int, model: AcousticModel, total: Accumulator[GmmStats]) -> tuple[AcousticModel, Floats]:
        mixtures = MixtureOptions(power=options.power)
        if options.totgauss > first_size and number < growing:
            mixtures = replace(mixtures, mix_up=first_size + (options.totgauss - first_size) * (number + 1) // growing)
        elif 0 < options.totgauss < first_size and not number:
            mixtures = replace(mixtures, mix_down=options.totgauss)
        return update_gmm_model(model, total, GmmEstimation(gaussians, mixtures))

    iterations = [Iteration(n in realign, speaker_steps=int(n in adapting)) for n in range(options.num_iters)]
    return Schedule(iterations, update)


def cleaned_first(plain: Schedule, adaptive: Schedule, count: int) -> Schedule:
    """The first `count` iterations are of the plain schedule, on cleaned features, where they cost a third."""
    iterations = [replace(each, on_cleaned=True) for each in plain.iterations[:count]]

    def update(number: int, model: AcousticModel, total: Accumulator[GmmStats]) -> tuple[AcousticModel, Floats]:
        return (plain if number < count else adaptive).update(number, model, total)

    iterations += [replace(each, settled=n not in _MOVING) for n, each in enumerate(adaptive.iterations[count:])]
    return Schedule(iterations, update)


def with_alignment_model(schedule: Schedule, gaussians: GmmUpdateOptions) -> Schedule:
    """With more iterations for final.alimdl. It keeps the same Gaussians, as Kaldi's steps pair them one to one."""
    estimation = GmmEstimation(replace(gaussians, update_flags="mvw", remove_low_count_gaussians=False))

    def update(number: int, model: AcousticModel, total: Accumulator[GmmStats]) -> tuple[AcousticModel, Floats]:
        if number < len(schedule.iterations):
            return schedule.update(number, model, total)
        return update_gmm_model(model, total, estimation)

    return Schedule([*schedule.iterations, *[Iteration(settled=True, unadapted=True)] * _UNADAPTED_ITERS], update)
