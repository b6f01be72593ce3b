from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from kaldinat.errors import UtteranceError
from kaldinat.formats.codecs import POSTERIOR
from kaldinat.formats.fst.graphs import LATTICE
from kaldinat.formats.tables import read_table
from kaldinat.models.fst import Lattice
from kaldinat.search.lattice import best_path, best_words, boosted, linear_lattice, posteriors, rescored
from tests.support.paths import assert_same_walks, lattice_walks, random_lattice


@pytest.fixture(params=range(5))
def lattice(request):
    return random_lattice(np.random.default_rng(request.param))


@pytest.fixture
def walks(lattice):
    return list(lattice_walks(lattice))


def dense(sparse, labels):
    matrix = np.zeros((sparse.num_frames, labels))
    matrix[sparse.frames, sparse.ids] = sparse.weights
    return matrix


@pytest.mark.parametrize(("weight", "penalty"), [(1, 0), (15, 0), (10, 3), (10, -3)])
def test_best_path_under_a_weight_and_a_penalty(lattice, walks, weight, penalty):
    best = min(walks, key=lambda walk: walk.cost(1 / weight) + penalty * len(walk.words))
    assert tuple(best_words(lattice, weight, penalty)) == best.words
    path = best_path(lattice, weight, penalty)
    assert_same_walks(lattice_walks(linear_lattice(path)), [best])
    assert best_path(linear_lattice(path), 1).word_frames.tolist() == path.word_frames.tolist()


def test_posteriors_sum_over_all_paths(lattice, walks):
    weights = np.exp([-walk.cost(0.2) for walk in walks])
    expected = np.einsum("p,pti->ti", weights / weights.sum(), np.eye(5)[np.array([walk.ids for walk in walks])])
    found, total = posteriors(lattice, 0.2)
    assert total == pytest.approx(np.log(weights.sum()))
    assert (np.diff(found.frames) >= 0).all()
    np.testing.assert_allclose(dense(found, 5), expected, atol=1e-6)


def test_posteriors_equal_kaldis(tiny):
    expected = dict(read_table("ark:gmm/post.ark", POSTERIOR))
    for key, lattice in read_table(Path("gmm/lat.1.gz"), LATTICE):
        np.testing.assert_allclose(dense(posteriors(lattice, 0.1)[0], 200), dense(expected[key], 200), atol=1e-4)


def test_rescoring_and_boosting(lattice, walks, rng):
    frames = len(walks[0].ids)
    loglikes, columns = rng.normal(size=(frames, 3)), np.array([0, 2, 0, 1, 2])
    phones, reference = np.array([0, 1, 2, 2, 3]), rng.integers(1, 5, frames)

    def changed(walk):
        wrong = [phones[own] for own, right in zip(walk.ids, reference, strict=True) if phones[own] != phones[right]]
        errors = sum(0.25 if phone == 1 else 1 for phone in wrong)
        acoustic = -loglikes[np.arange(frames), columns[list(walk.ids)]].sum()
        return walk._replace(graph=walk.graph - 0.5 * errors, acoustic=acoustic)

    result = rescored(boosted(lattice, reference, phones, 0.5, [1], 0.25), loglikes, columns)
    assert_same_walks(lattice_walks(result), map(changed, walks))


def test_lattices_that_do_not_fit_are_refused(rng):
    lattice = random_lattice(rng)
    frames = len(best_path(lattice, 1).alignment)
    with pytest.raises(UtteranceError, match=f"has {frames} frames, not 99"):
        rescored(lattice, np.zeros((99, 5)), np.arange(5))
    with pytest.raises(UtteranceError, match="ids that the model lacks"):
        rescored(lattice, np.zeros((frames, 5)), np.arange(2))
    with pytest.raises(UtteranceError, match="differ in length"):
        posteriors(replace(lattice, id_offsets=np.append(0, lattice.id_offsets[1:] + 1)), 0.1)
    with pytest.raises(ValueError, match="unsorted"):
        best_words(replace(lattice, next_states=0 * lattice.next_states), 1)
    none = np.zeros(0, np.int32)
    with pytest.raises(UtteranceError, match="empty"):
        best_words(Lattice.from_arcs(0, 1, none, none, none, (none, none), np.int32([0]), none), 1)
