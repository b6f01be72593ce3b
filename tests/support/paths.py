"""Random graphs and lattices, and their paths found by brute force."""

from typing import NamedTuple

import numpy as np

from kaldinat.models.fst import Fst, Lattice, offsets_of


class Walk(NamedTuple):
    words: tuple
    ids: tuple
    graph: float
    acoustic: float

    def cost(self, scale):
        return self.graph + scale * self.acoustic


def random_graph(rng, states, arcs, labels, words=3):
    """Every state has a self-loop. Epsilon arcs form chains but no cycle, and some weights are negative."""
    sources, targets = rng.integers(states, size=(2, arcs))
    sources[: states - 1], targets[: states - 1] = np.arange(states - 1), np.arange(1, states)
    rank = rng.permutation(states)
    ilabels = rng.integers(1, labels + 1, arcs) * ~((rank[sources] < rank[targets]) & (rng.random(arcs) < 0.4))
    olabels = rng.integers(1, words + 1, arcs) * (rng.random(arcs) < 0.4)
    loops = np.arange(states)
    return Fst.from_arcs(
        0,
        np.where(rng.random(states) < 0.5, rng.random(states), np.inf),
        np.append(sources, loops),
        np.append(ilabels, rng.integers(1, labels + 1, states)),
        np.append(olabels, 0 * loops),
        rng.uniform(-0.2, 2, arcs + states),
        np.append(targets, loops),
    )


def random_lattice(rng, steps=5, width=3, labels=4, words=3):
    """Layers of states, fully joined by arcs of 0 to 2 frames."""
    layers = [[0], *np.arange(1, 1 + steps * width).reshape(steps, width).tolist(), [1 + steps * width]]
    spans = rng.integers(3, size=steps + 1) + (np.arange(steps + 1) == 0)
    arcs = [(a, b, span) for k, span in enumerate(spans) for a in layers[k] for b in layers[k + 1]]
    sources, targets, lengths = np.array(arcs, np.int32).T
    spoken = rng.integers(words + 1, size=len(arcs), dtype=np.int32) * (targets != targets[-1])
    costs = rng.uniform(0, 3, len(arcs)), rng.uniform(0, 20, len(arcs))
    ids = rng.integers(1, labels + 1, lengths.sum(), dtype=np.int32)
    return Lattice.from_arcs(0, targets[-1], sources, targets, spoken, costs, offsets_of(lengths), ids)


def graph_walks(fst, loglikes, state=None, frame=0):
    """Label i reads column i - 1."""
    state = fst.start if state is None else state
    if frame == len(loglikes) and np.isfinite(fst.finals[state]):
        yield Walk((), (), float(fst.finals[state]), 0.0)
    for arc in range(fst.offsets[state], fst.offsets[state + 1]):
        label, word = int(fst.ilabels[arc]), int(fst.olabels[arc])
        if label and frame == len(loglikes):
            continue
        graph, acoustic = float(fst.weights[arc]), -float(loglikes[frame, label - 1]) if label else 0.0
        for rest in graph_walks(fst, loglikes, fst.next_states[arc], frame + (label > 0)):
            words, ids = (word,) * (word > 0) + rest.words, (label,) * (label > 0) + rest.ids
            yield Walk(words, ids, graph + rest.graph, acoustic + rest.acoustic)


def lattice_walks(lattice, state=0):
    if state == lattice.num_states:
        yield Walk((), (), 0.0, 0.0)
        return
    for arc in range(lattice.offsets[state], lattice.offsets[state + 1]):
        word, ids = int(lattice.words[arc]), lattice.ids[lattice.id_offsets[arc] : lattice.id_offsets[arc + 1]]
        graph, acoustic = float(lattice.graph_costs[arc]), float(lattice.acoustic_costs[arc])
        for rest in lattice_walks(lattice, lattice.next_states[arc]):
            words = (word,) * (word > 0) + rest.words
            yield Walk(words, (*ids.tolist(), *rest.ids), graph + rest.graph, acoustic + rest.acoustic)


def best_by_words(walks, scale):
    return {walk.words: walk for walk in sorted(walks, key=lambda walk: -walk.cost(scale))}


def assert_same_walks(found, expected, tolerance=1e-4):
    found, expected = sorted(found), sorted(expected)
    assert [walk[:2] for walk in found] == [walk[:2] for walk in expected]
    np.testing.assert_allclose([walk[2:] for walk in found], [walk[2:] for walk in expected], tolerance, tolerance)


def assert_determinized(lattice, walks, scale, beam):
    """Each word sequence of `walks` within the beam is in the lattice once, with its best path."""
    expected, found = best_by_words(walks, scale), list(lattice_walks(lattice))
    assert len({walk.words for walk in found}) == len(found)
    assert {walk.words for walk in found} <= set(expected)
    cutoff = min(walk.cost(scale) for walk in walks) + beam - 1e-3
    inside = [walk for walk in expected.values() if walk.cost(scale) < cutoff]
    assert_same_walks([walk for walk in found if walk.cost(scale) < cutoff], inside)
