import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldinat.models.clustering import cluster, summarise


@pytest.mark.parametrize("each", [5, 200])
def test_well_separated_groups_are_found(rng, each):
    truth = rng.permutation(np.repeat(np.arange(4), each))
    points = np.array([[0, 0], [0, 10], [30, 0], [30, 10]])[truth] + rng.normal(0, 0.3, (len(truth), 2))
    labels = cluster(points, np.ones(len(truth)), 4)
    assert len(set(labels)) == len(set(zip(labels, truth, strict=True))) == 4


def test_identical_points_stay_together():
    assert cluster(np.ones((10, 3)), np.ones(10), 4).tolist() == [0] * 10


def test_a_summary_keeps_the_mean_and_variance(rng):
    weights, means, variances = rng.dirichlet(np.ones(300)), rng.normal(size=(300, 5)), rng.uniform(1, 2, (300, 5))
    small = summarise(weights, means, variances, 16)
    assert small.num_gaussians == 16
    assert_allclose(small.weights @ small.means, weights @ means)
    assert_allclose(small.weights @ (small.variances + small.means**2), weights @ (variances + means**2))
