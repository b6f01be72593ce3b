"""The whole update of a GMM system from an accumulator."""

from dataclasses import dataclass

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.log import logger
from kaldinat.models.accumulator import Accumulator
from kaldinat.models.acoustic import AcousticModel
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import GmmStats, MomentStats
from kaldinat.training.gmm.update import GmmUpdateOptions, MixtureOptions, resize_mixtures, update_gmms
from kaldinat.training.transitions import TransitionUpdateOptions, update_transitions


@dataclass(frozen=True)
class GmmEstimation:
    gaussians: GmmUpdateOptions = GmmUpdateOptions()
    mixtures: MixtureOptions = MixtureOptions()
    transitions: TransitionUpdateOptions = TransitionUpdateOptions()


def update_gmm_model(
    model: AcousticModel[GmmSet], accumulator: Accumulator[GmmStats], options: GmmEstimation
) -> tuple[AcousticModel[GmmSet], Floats]:
    """The new model, and the occupancy of each pdf."""
    gmms = model.pdfs
    transitions = model.transitions
    stats = accumulator.stats
    sizes = (len(stats.values), stats.dim, len(accumulator.transition_counts) - 1)
    other_pdfs = isinstance(stats, MomentStats) and stats.offsets.tolist() != gmms.offsets.tolist()
    if other_pdfs or sizes != (gmms.num_gaussians, gmms.dim, transitions.num_ids):
        raise KaldinatError(
            "The statistics were made with another model ({} Gaussians of dimension {}, {} transitions): "
            "accumulate again with this one".format(*sizes)
        )
    if options.gaussians.updates("t"):
        transitions = update_transitions(transitions, accumulator.transition_counts, options.transitions)
    occupancies = gmms.sum_by_pdf(stats.occupancy)
    gmms = resize_mixtures(update_gmms(gmms, stats, options.gaussians), occupancies, options.mixtures)
    average = accumulator.loglike / (accumulator.frames or 1)
    logger.info("GMM update: Overall avg like per frame = %g over %g frames.", average, accumulator.frames)
    return AcousticModel(transitions, gmms), occupancies
