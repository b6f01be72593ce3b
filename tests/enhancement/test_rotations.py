import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.plain import GmmCompensator
from kaldinat.enhancement.rotations import MateCompensator, Rotation, estimate_rotations
from kaldinat.errors import KaldinatError
from kaldinat.models.gmm import GmmSet
from tests.support.numpy_vts import loglikes


def random_blocks(rng):
    return np.array([expm(0.1 * (m - m.T)) for m in rng.normal(size=(2, 3, 3))])


@pytest.fixture
def gmms(rng):
    return GmmSet(np.array([0, 2, 3, 6]), np.full(6, 0.4), rng.normal(size=(6, 6)), rng.uniform(0.5, 2, (6, 6)))


def test_known_rotations_and_residuals_are_recovered(rng):
    truths, deviations = [random_blocks(rng), random_blocks(rng)], [0.1, 0.3]
    clean = [centre + rng.normal(size=(5000, 6)) for centre in (-4, 4)]
    normalised = [
        x @ block_diag(*blocks).T + deviation * rng.normal(size=x.shape)
        for x, blocks, deviation in zip(clean, truths, deviations, strict=True)
    ]
    found = estimate_rotations(*(np.concatenate(part, dtype=np.float32) for part in (clean, normalised)), 3, 4)
    assert len(found) == 4
    for blocks, deviation in zip(truths, deviations, strict=True):
        nearest = min(found, key=lambda rotation: np.abs(rotation.blocks - blocks).max())
        np.testing.assert_allclose(nearest.blocks, blocks, atol=0.02)
        np.testing.assert_allclose(np.sqrt(nearest.residual_variance), deviation, rtol=0.1)


def test_mate_takes_the_best_expansion_of_each_pdf(gmms, rng):
    rotations = [Rotation(random_blocks(rng), rng.uniform(0.1, 1, 6)) for _ in range(3)]
    feats, expanded = rng.normal(size=(30, 6)).astype(np.float32), []
    for rotation in rotations:
        a = block_diag(*rotation.blocks)
        variances = [np.diag(a @ np.diag(v) @ a.T) + rotation.residual_variance for v in gmms.variances]
        expanded.append(loglikes(GmmSet(gmms.offsets, gmms.weights, gmms.means @ a.T, np.array(variances)), feats))
    mate, unused, pdfs = MateCompensator(GmmCompensator(gmms), rotations), Distortion.placeholder(6), np.array([0, 2])
    np.testing.assert_allclose(mate.scorer(unused).loglikes(feats), np.max(expanded, axis=0), atol=1e-4)
    np.testing.assert_allclose(mate.scorer(unused, pdfs).loglikes(feats), np.max(expanded, axis=0)[:, pdfs], atol=1e-4)


def test_absent_or_unfitting_rotations_are_refused(gmms):
    with pytest.raises(KaldinatError, match="no rotations"):
        MateCompensator(GmmCompensator(gmms), ())
    with pytest.raises(KaldinatError, match="same front end"):
        MateCompensator(GmmCompensator(gmms), [Rotation(np.eye(4)[None], np.ones(4))])
