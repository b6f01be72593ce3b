"""The whole update of an SGMM system from an accumulator."""

from dataclasses import dataclass, replace

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.log import logger
from kaldinat.models.accumulator import Accumulator
from kaldinat.models.acoustic import AcousticModel
from kaldinat.models.sgmm import Sgmm
from kaldinat.models.sgmm_stats import SgmmStats, applicable_flags
from kaldinat.options import option
from kaldinat.training.sgmm.growth import SplitOptions, split_substates, widen_phone_space, widen_speaker_space
from kaldinat.training.sgmm.update import SgmmUpdateOptions, update_sgmm, update_ubm
from kaldinat.training.transitions import TransitionUpdateOptions, update_transitions


@dataclass(frozen=True)
class SgmmChanges:
    update_flags: str = option(
        "vMNwucSt",
        "What to update: v vectors, M mean projections, w weight projections, c substate weights, S covariances, "
        "t transitions, N and u speaker projections",
    )
    update_ubm: bool = option(False, "Move the UBM to the new model; stored Gaussian selections then no longer fit")
    increase_phn_dim: int = option(0, "Dimension to which the phonetic subspace grows", minimum=0)
    increase_spk_dim: int = option(0, "Dimension to which the speaker subspace grows", minimum=0)
    spk_dep_weights: bool = option(False, "Give a new speaker subspace weight projections too")
    remove_speaker_space: bool = option(False, "Drop the speaker projections")


@dataclass(frozen=True)
class SgmmEstimation:
    changes: SgmmChanges = SgmmChanges()
    parameters: SgmmUpdateOptions = SgmmUpdateOptions()
    splitting: SplitOptions = SplitOptions()
    transitions: TransitionUpdateOptions = TransitionUpdateOptions()


def update_sgmm_model(
    model: AcousticModel[Sgmm], accumulator: Accumulator[SgmmStats], options: SgmmEstimation
) -> tuple[AcousticModel[Sgmm], Floats]:
    """The new model, and the occupancy of each pdf."""
    transitions = model.transitions
    changes = options.changes
    if len(accumulator.transition_counts) != transitions.num_ids + 1:
        raise KaldinatError("The statistics are of other transitions: accumulate them with the model to be updated")
    sgmm = update_sgmm(model.pdfs, accumulator.stats, changes.update_flags, options.parameters)
    if "t" in applicable_flags(changes.update_flags, sgmm):
        transitions = update_transitions(transitions, accumulator.transition_counts, options.transitions)
    if changes.update_ubm:
        sgmm = update_ubm(sgmm, accumulator.stats)
    occupancies = sgmm.sum_by_pdf(accumulator.stats.weight_counts)
    if options.splitting.split_substates:
        sgmm = split_substates(sgmm, occupancies, options.splitting)
    if changes.increase_phn_dim:
        sgmm = widen_phone_space(sgmm, changes.increase_phn_dim)
    if changes.increase_spk_dim:
        sgmm = widen_speaker_space(sgmm, changes.increase_spk_dim, changes.spk_dep_weights)
    if changes.remove_speaker_space:
        sgmm = replace(sgmm, speaker_projections=None, speaker_weight_projections=None)
    average = accumulator.loglike / (accumulator.frames or 1)
    logger.info("SGMM update: Overall avg like per frame = %g over %g frames.", average, accumulator.frames)
    return AcousticModel(transitions, sgmm), occupancies
