from itertools import pairwise

import numpy as np
import pytest

from kaldinat._kernels import sgmm as kernels
from tests.support.sgmm import random_covariances

pytestmark = pytest.mark.usefixtures("simd_path")


@pytest.mark.parametrize(("count", "dim"), [(1, 1), (8, 5), (19, 39)])
def test_whiteners_invert_the_cholesky_factors(rng, count, dim):
    covariances = random_covariances(rng, count, dim)
    expected = np.linalg.inv(np.linalg.cholesky(covariances))
    np.testing.assert_allclose(kernels.whiteners(covariances.astype(np.float32)), expected, atol=1e-4)


def test_an_indefinite_matrix_spoils_only_its_own_whitener():
    matrices = np.array([[[1, 2], [2, 1]], [[4, 0], [0, 1]]], np.float32)
    assert np.isfinite(kernels.whiteners(matrices)).all((1, 2)).tolist() == [False, True]


@pytest.mark.parametrize("frames", [0, 1, 64, 131])
def test_squared_distances(rng, frames):
    feats, means = rng.standard_normal((frames, 13), np.float32), rng.standard_normal((3, 13), np.float32)
    whiteners = np.tril(rng.standard_normal((3, 13, 13), np.float32))
    expected = (np.einsum("ide,tie->tid", whiteners, feats[:, None] - means) ** 2).sum(2)
    np.testing.assert_allclose(kernels.squared_distances(feats, means, whiteners), expected, rtol=1e-4)


@pytest.mark.parametrize(("height", "width"), [(1, 1), (2, 7), (6, 8), (39, 41)])
def test_grouped_products_and_moments(rng, height, width):
    offsets = np.array([0, 0, 1, 3, 3, 20], np.int32)
    left, right = rng.standard_normal((20, height), np.float32), rng.standard_normal((20, width), np.float32)
    matrices, runs = rng.standard_normal((5, height, width), np.float32), [slice(*run) for run in pairwise(offsets)]
    products = np.vstack([left[run] @ matrix for run, matrix in zip(runs, matrices, strict=True)])
    np.testing.assert_allclose(kernels.grouped_products(offsets, left, matrices), products, atol=1e-4)
    moments = [left[run].T @ right[run] for run in runs]
    np.testing.assert_allclose(kernels.grouped_moments(offsets, left, right), moments, atol=1e-4)


def test_add_rows():
    totals = np.ones((3, 2))
    kernels.add_rows(totals, np.array([2, 0, 2], np.int32), np.arange(6, dtype=np.float32).reshape(3, 2))
    assert totals.tolist() == [[3, 4], [1, 1], [5, 7]]


def test_bad_shapes_and_indices_are_refused():
    def floats(*shape):
        return np.ones(shape, np.float32)

    def ints(*values):
        return np.array(values, np.int32)

    arrays = floats(1, 2), floats(1, 2, 3), floats(1, 16), floats(1, 16), ints(0, 1), ints(0), ints(0, 8), floats(8)
    scorer = kernels.Scorer(*arrays)
    for call in (
        lambda: kernels.whiteners(floats(1, 2, 3)),
        lambda: kernels.squared_distances(floats(1, 3), floats(1, 2), floats(1, 2, 2)),
        lambda: kernels.grouped_products(ints(0, 3), floats(2, 2), floats(1, 2, 2)),
        lambda: kernels.grouped_moments(ints(0, 3, 2), floats(2, 2), floats(2, 2)),
        lambda: kernels.add_rows(np.ones((1, 2)), ints(1), floats(1, 2)),
        lambda: kernels.Scorer(*arrays[:4], ints(0, 9), *arrays[5:]),
        lambda: kernels.Scorer(*arrays[:6], ints(0, 1), floats(1)),
        lambda: scorer.loglikes(floats(1, 2), ints([1])),
        lambda: scorer.loglikes(floats(2, 2), ints([0])),
        lambda: scorer.posteriors(floats(1, 2), ints([0]), ints(1), ints(0), 0),
        lambda: scorer.posteriors(floats(1, 2), ints([0]), ints(0), ints(1), 0),
    ):
        with pytest.raises(ValueError, match="kernel called with"):
            call()
