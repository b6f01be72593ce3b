"""Maximum-likelihood update of transition probabilities."""

from dataclasses import dataclass, replace

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.log import logger
from kaldinat.models.transitions import TransitionModel
from kaldinat.options import option


@dataclass(frozen=True)
class TransitionUpdateOptions:
    transition_floor: float = option(0.01, "Least probability of a transition", above=0)
    transition_min_count: float = option(5.0, "Frames that a state needs for its transitions to be updated")
    share_for_pdfs: bool = option(False, "Pool the transitions of states that have the same pdf")


def update_transitions(model: TransitionModel, counts: Floats, options: TransitionUpdateOptions) -> TransitionModel:
    """`counts` is indexed by transition id."""

    def state_totals(values: Floats) -> Floats:
        """For each transition, the sum over its state's transitions."""
        return np.asarray(np.add.reduceat(values, model.first_id_of_state[:-1] - 1)[model.state_of_id[1:]])

    seen = np.maximum(counts[1:], 0)
    pooled = _pooled_by_pdf(model, seen) if options.share_for_pdfs else seen
    totals = state_totals(pooled)
    updated = (totals >= options.transition_min_count) & (totals > 0) & (state_totals(np.ones_like(seen)) > 1)
    probs = np.where(updated, pooled, 1.0)
    for _ in range(3):  # as in Kaldi: flooring and normalising in turn
        probs = np.maximum(probs / state_totals(probs), options.transition_floor)
    log_probs = model.log_probs.copy()
    log_probs[1:][updated] = np.log(probs[updated])
    frames = max(seen.sum(), 1e-10)
    gain = seen @ (log_probs - model.log_probs)[1:] / frames
    logger.info("Transition model update: Overall %g log-like improvement per frame over %g frames.", gain, frames)
    return replace(model, log_probs=log_probs)


def _pooled_by_pdf(model: TransitionModel, counts: Floats) -> Floats:
    states = model.state_of_id[1:]
    pdfs = model.tuples[:, 2]
    sizes = np.diff(model.first_id_of_state)
    if len(np.unique(np.stack([pdfs, sizes]), axis=1).T) != len(np.unique(pdfs)):
        raise KaldinatError("States that share a pdf differ in their number of transitions: drop --share-for-pdfs")
    slots = pdfs[states] * sizes.max() + np.arange(1, model.num_ids + 1) - model.first_id_of_state[states]
    return np.bincount(slots, counts)[slots]
