import numpy as np
import pytest

from kaldinat.models.fst import Lattice
from kaldinat.search import determinization
from kaldinat.search.determinization import determinize
from tests.support.paths import assert_determinized, lattice_walks, random_lattice


@pytest.mark.parametrize("beam", [0.01, 3, np.inf])
@pytest.mark.parametrize("seed", range(15))
def test_each_word_sequence_keeps_its_best_path(seed, beam):
    lattice = random_lattice(np.random.default_rng(seed))
    result, reached = determinize(lattice, 0.1, beam, 1e-6, 0)
    assert reached == beam
    assert_determinized(result, list(lattice_walks(lattice)), 0.1, beam)


def test_paths_that_meet_share_their_states(rng):
    steps = 40  # two words at each, so 2**40 sequences
    sources, words = np.repeat(np.arange(steps + 1, dtype=np.int32), 2)[:-1], np.int32([1, 2] * steps + [0])
    costs, id_offsets = tuple(rng.random((2, len(words)))), np.arange(len(words) + 1, dtype=np.int32)
    lattice = Lattice.from_arcs(0, steps + 1, sources, sources + 1, words, costs, id_offsets, words + 1)
    assert determinize(lattice, 0.1, 100, 1e-3, 0)[0].num_arcs == lattice.num_arcs


@pytest.mark.parametrize("max_mem", [1, 20_000])
def test_too_little_memory_narrows_the_beam(max_mem, rng, monkeypatch):
    monkeypatch.setattr(determinization, "_BYTES_PER_INPUT_ARC", 0)
    lattice = random_lattice(rng, steps=7)
    result, reached = determinize(lattice, 0.1, 50, 1e-6, max_mem)
    assert 0 < reached < 10
    assert_determinized(result, list(lattice_walks(lattice)), 0.1, reached)
