"""What is done with a lattice: best paths, rescoring, boosting and posteriors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kaldinat._kernels.lattice import best_arcs, costs_from_start, costs_to_end
from kaldinat.arrays import Floats, Ints
from kaldinat.errors import UtteranceError
from kaldinat.models.fst import Lattice
from kaldinat.models.gmm import concatenated_ranges
from kaldinat.models.posteriors import Posteriors
from kaldinat.search.decoder import BestPath


def _require_path(lattice: Lattice) -> None:
    if not lattice.num_arcs:
        raise UtteranceError("its lattice is empty; decode it with a wider --beam")


def best_path(lattice: Lattice, lm_weight: float, word_penalty: float = 0.0) -> BestPath:
    """As in Kaldi's scoring, acoustic costs are divided by `lm_weight`, and each word costs `word_penalty` more.

    The path's graph cost leaves out the penalty.
    """
    _require_path(lattice)
    costs = lattice.costs(1 / lm_weight) + word_penalty * (lattice.words > 0)
    arcs = best_arcs(lattice.offsets, lattice.next_states, costs)
    members, frames = concatenated_ranges(lattice.id_offsets, arcs)
    spoken = np.flatnonzero(lattice.words[arcs])
    graph, acoustic = (float(cost[arcs].sum(dtype=float)) for cost in (lattice.graph_costs, lattice.acoustic_costs))
    return BestPath(lattice.ids[members], lattice.words[arcs[spoken]], frames[spoken], graph, acoustic, True)


def best_words(lattice: Lattice, lm_weight: float, word_penalty: float = 0.0) -> Ints:
    return best_path(lattice, lm_weight, word_penalty).words


def linear_lattice(path: BestPath) -> Lattice:
    """An arc for the frames before the first word, one for each word, and a final weight that holds the costs."""
    frames = len(path.alignment)
    costs = np.zeros((2, len(path.words) + 2), np.float32)  # graph and acoustic, by arc
    costs[:, -1] = path.graph_cost, path.acoustic_cost
    states = np.arange(costs.shape[1] + 1, dtype=np.int32)
    words = np.array([0, *path.words, 0], np.int32)
    id_offsets = np.array([0, *path.word_frames, frames, frames], np.int32)
    return Lattice(states, states[1:], words, costs[0], costs[1], id_offsets, path.alignment)


def frames_of_ids(lattice: Lattice) -> tuple[Ints, int]:
    """The frame of each of `lattice.ids`, and the number of frames."""
    _require_path(lattice)
    lengths = np.diff(lattice.id_offsets)
    times = costs_from_start(lattice.offsets, lattice.next_states, lengths.astype(float), False)
    starts = times[lattice.sources]
    if not np.array_equal(starts + lengths, times[lattice.next_states]):
        raise UtteranceError("the paths of its lattice differ in length; give a lattice that still has its alignments")
    shifts = starts.astype(np.int32) - lattice.id_offsets[:-1]
    return np.repeat(shifts, lengths) + np.arange(len(lattice.ids), dtype=np.int32), int(times[-1])


def _frames_within(lattice: Lattice, num_frames: int, table: Ints) -> Ints:
    """`frames_of_ids`, for a lattice that must fit an utterance and a table indexed by transition id."""
    frames, own = frames_of_ids(lattice)
    if own != num_frames:
        raise UtteranceError(f"its lattice has {own} frames, not {num_frames}; make the lattices from the same data")
    if lattice.ids.max(initial=0) >= len(table):
        raise UtteranceError("its lattice has transition ids that the model lacks; make the lattices with this model")
    return frames


def _sum_by_arc(lattice: Lattice, values: Floats) -> Floats:
    return np.bincount(lattice.arc_of_id, values, lattice.num_arcs).astype(np.float32)


def rescored(lattice: Lattice, loglikes: Floats, columns: Ints) -> Lattice:
    """With acoustic costs from (frames, columns) log-likelihoods; transition id i reads column `columns[i]`."""
    frames = _frames_within(lattice, len(loglikes), columns)
    return replace(lattice, acoustic_costs=-_sum_by_arc(lattice, loglikes[frames, columns[lattice.ids]]))


def boosted(
    lattice: Lattice,
    reference: Ints,
    phone_of_id: Ints,
    boost: float,
    silence_phones: Sequence[int] = (),
    max_silence_error: float = 0.0,
) -> Lattice:
    """As lattice-boost-ali: a frame whose phone is not the reference alignment's costs `boost` less.

    Where the lattice's phone is a silence, the frame counts as only `max_silence_error` of an error.
    """
    frames = _frames_within(lattice, len(reference), phone_of_id)
    error_of_id = np.where(np.isin(phone_of_id, silence_phones), max_silence_error, 1.0)
    errors = error_of_id[lattice.ids] * (phone_of_id[lattice.ids] != phone_of_id[reference][frames])
    return replace(lattice, graph_costs=lattice.graph_costs - np.float32(boost) * _sum_by_arc(lattice, errors))


def posteriors(lattice: Lattice, acoustic_scale: float) -> tuple[Posteriors, float]:
    """Of transition ids, by forward-backward as in lattice-to-post, and the log of the summed probability of paths."""
    frames, num_frames = frames_of_ids(lattice)
    costs = lattice.costs(acoustic_scale)
    forward = costs_from_start(lattice.offsets, lattice.next_states, costs, True)
    backward = costs_to_end(lattice.offsets, lattice.next_states, costs, True)
    total = backward[0]
    if not np.isfinite(total):
        raise UtteranceError("no path of its lattice has a finite cost; check its features")
    of_arcs = np.exp(total - forward[lattice.sources] - costs - backward[lattice.next_states])
    span = int(lattice.ids.max(initial=0)) + 1
    pairs, pair_of_id = np.unique(frames.astype(np.int64) * span + lattice.ids, return_inverse=True)
    weights = np.bincount(pair_of_id, of_arcs[lattice.arc_of_id]).astype(np.float32)
    return Posteriors(num_frames, (pairs // span).astype(np.int32), (pairs % span).astype(np.int32), weights), -total
