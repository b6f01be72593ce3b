"""The two operations of graph building that kaldifst lacks. Both keep every path's labels and total cost."""

from dataclasses import replace

import numpy as np

from kaldinat.models.fst import Fst

_PUSH_ITERS = 200
_PUSH_TOLERANCE = 1e-3
_MAX_ROUNDS = 20  # each round at least halves a chain of epsilons; the limit is for epsilon cycles


def push_evenly(fst: Fst) -> Fst:
    """Move weights so that the probabilities out of every state have one sum, which makes pruning even.

    The potentials are the top eigenvector of the arcs' probabilities, with final weights leading to the start.
    """
    sources = fst.sources
    probs, final_probs = np.exp(-fst.weights.astype(float)), np.exp(-fst.finals.astype(float))
    mass = np.ones(fst.num_states)
    for _ in range(_PUSH_ITERS):
        outflow = np.bincount(sources, probs * mass[fst.next_states], fst.num_states) + final_probs * mass[fst.start]
        sums = outflow / mass
        if sums.max() <= sums.min() * (1 + _PUSH_TOLERANCE):
            break
        mass = outflow + 0.1 * mass  # the shift stops periodic graphs from oscillating
        mass = np.maximum(mass / mass.max(), 1e-100)
    potential = np.log(mass[fst.start] / mass)
    weights = fst.weights + potential[fst.next_states] - potential[sources]
    return replace(fst, weights=weights.astype(np.float32), finals=(fst.finals - potential).astype(np.float32))


def remove_local_epsilons(fst: Fst) -> Fst:
    """Join consecutive arcs wherever that adds no arc. States that become unreachable lose their arcs."""
    for _ in range(_MAX_ROUNDS):
        shorter = _absorb_single_entries(_skip_single_exits(fst))
        if shorter is fst:
            break
        fst = shorter
    return fst


def _skip_single_exits(fst: Fst) -> Fst:
    """Extend arcs through states that have one way out, where the two arcs' labels fit on one."""
    passing = (np.diff(fst.offsets) == 1) & np.isinf(fst.finals)
    first = np.flatnonzero(passing[fst.next_states])
    second = fst.offsets[fst.next_states[first]]
    fits = fst.next_states[second] != fst.next_states[first]
    for labels in (fst.ilabels, fst.olabels):
        fits &= (labels[first] == 0) | (labels[second] == 0)
    first, second = first[fits], second[fits]
    if not len(first):
        return fst
    ilabels, olabels, weights, targets = (a.copy() for a in (fst.ilabels, fst.olabels, fst.weights, fst.next_states))
    for column in (ilabels, olabels, weights):
        column[first] += column[second]
    targets[first] = targets[second]
    sources = fst.sources
    kept = np.isin(sources, np.append(targets, fst.start))
    return Fst.from_arcs(fst.start, fst.finals, *(a[kept] for a in (sources, ilabels, olabels, weights, targets)))


def _absorb_single_entries(fst: Fst) -> Fst:
    """Merge a state whose one way in has no input label into the state before it."""
    sources = fst.sources
    entries = np.bincount(np.append(fst.next_states, fst.start), minlength=fst.num_states)
    takes_word = np.isinf(fst.finals) & (np.bincount(sources[fst.olabels > 0], minlength=fst.num_states) == 0)
    links = np.flatnonzero(
        (fst.ilabels == 0) & (entries[fst.next_states] == 1) & ((fst.olabels == 0) | takes_word[fst.next_states])
    )
    links = links[~np.isin(sources[links], fst.next_states[links])]  # chains take several rounds
    if not len(links):
        return fst
    merged = fst.next_states[links]
    finals = fst.finals.copy()
    np.minimum.at(finals, sources[links], finals[merged] + fst.weights[links])
    finals[merged] = np.inf
    link_of_state = np.full(fst.num_states, -1)
    link_of_state[merged] = links
    moved = np.flatnonzero(link_of_state[sources] >= 0)
    via = link_of_state[sources[moved]]
    olabels, weights = fst.olabels.copy(), fst.weights.copy()
    olabels[moved] += olabels[via]
    weights[moved] += weights[via]
    sources[moved] = sources[via]
    columns = (sources, fst.ilabels, olabels, weights, fst.next_states)
    return Fst.from_arcs(fst.start, finals, *(np.delete(column, links) for column in columns))
