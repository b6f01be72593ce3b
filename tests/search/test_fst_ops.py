import numpy as np
import pytest

from kaldinat.models.fst import Fst
from kaldinat.search.graphs.operations import push_evenly, remove_local_epsilons


def _random_acyclic(rng, states=12, arcs=20):
    sources = np.append(np.arange(states - 1), rng.integers(states - 1, size=arcs - states + 1))
    targets = np.minimum(sources + rng.integers(1, 4, arcs), states - 1)
    labels = rng.integers(1, 4, (2, arcs)) * (rng.random((2, arcs)) < 0.4)
    finals = np.append(np.where(rng.random(states - 1) < 0.2, 1.5, np.inf), 0.5)
    return Fst.from_arcs(0, finals, sources, *labels, rng.random(arcs), targets)


def _relation(fst):
    """The least cost of each pair of strings."""
    costs, waiting = {}, [(fst.start, (), (), 0.0)]
    while waiting:
        state, inputs, outputs, cost = waiting.pop()
        if np.isfinite(fst.finals[state]):
            key = tuple(filter(None, inputs)), tuple(filter(None, outputs))
            costs[key] = min(costs.get(key, np.inf), cost + float(fst.finals[state]))
        for arc in range(*fst.offsets[state : state + 2]):
            labels = (*inputs, fst.ilabels[arc]), (*outputs, fst.olabels[arc])
            waiting.append((fst.next_states[arc], *labels, cost + float(fst.weights[arc])))
    return costs


def test_removing_epsilons_keeps_the_relation_and_shrinks(rng):
    removed = 0
    for _ in range(200):
        fst = _random_acyclic(rng)
        shorter = remove_local_epsilons(fst)
        assert _relation(shorter) == pytest.approx(_relation(fst), abs=1e-4)
        assert shorter.num_arcs <= fst.num_arcs
        removed += fst.num_arcs - shorter.num_arcs
    assert removed > 600


def test_pushing_keeps_the_relation_and_evens_the_sums(rng):
    for _ in range(20):
        fst = _random_acyclic(rng)
        pushed = push_evenly(fst)
        assert _relation(pushed) == pytest.approx(_relation(fst), abs=1e-4)
        sums = np.bincount(pushed.sources, np.exp(-pushed.weights), pushed.num_states) + np.exp(-pushed.finals)
        assert sums.max() < 1.05 * sums.min()
