"""--as-published=buera, against a slow transcription of the paper. The mixtures are the ones that training fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from kaldinat import StereoNormaliser, read_stereo_model
from kaldinat.enhancement.mixtures import fit_mixtures
from kaldinat.enhancement.rotations import estimate_rotations
from kaldinat.enhancement.stereo_file import write_stereo_model
from kaldinat.enhancement.stereo_training import StereoOptions, StereoPair, train_stereo_model
from kaldinat.models.gmm import GmmSet

FRAMES = 600


@pytest.fixture
def frames(rng):
    """Clean and noisy, in clusters that overlap, so that no posterior is 0 or 1."""
    clean = rng.normal(size=(FRAMES, 2)) + rng.choice([-1.5, 1.5], size=(FRAMES, 2))
    noisy = np.logaddexp(clean, rng.normal(size=clean.shape))
    return (clean - clean.mean(axis=0)).astype("f"), (noisy - noisy.mean(axis=0)).astype("f")


def mixture(frames, size):
    return fit_mixtures(frames, np.zeros(len(frames), np.int32), size)


def joint(gmm, frames):
    """(frames, gaussians): p(s) p(frame | s), as in equations 1 to 4."""
    return gmm.weights * norm.pdf(frames[:, None], gmm.means, np.sqrt(gmm.variances)).prod(axis=2)


def normalised(values):
    return values / values.sum(axis=-1, keepdims=True)


def pair_tables(clean, noisy):
    """p(s_x) p(x | s_x) and the same for y, each pair's bias (section II-C), and equation 6."""
    of_x = joint(mixture(clean, 3), clean)
    of_y = joint(mixture(noisy, 3), noisy)
    biases = np.zeros((3, 3, 2))
    counts = np.zeros((3, 3))
    for y, x in np.ndindex(3, 3):
        biases[y, x] = np.average(noisy - clean, axis=0, weights=normalised(of_x)[:, x] * normalised(of_y)[:, y])
        counts[y, x] = np.sum(of_y[:, y] * of_x[:, x])
    return of_x, of_y, biases, normalised(counts)


def trained(frames, method, **options):
    options = StereoOptions(method, 3, mean_window=0, as_published="buera", **{"rotations": 0} | options)
    return train_stereo_model([StereoPair(*frames, environment="one")], options)


def test_memlin_is_equations_5_and_6(frames):
    clean, noisy = frames
    _, of_y, biases, cross = pair_tables(clean, noisy)
    expected = noisy - np.einsum("ty,yx,yxd->td", normalised(of_y), cross, biases)
    assert_allclose(StereoNormaliser(trained(frames, "memlin"))(noisy), expected, atol=1e-3)


def test_the_cross_probability_model_is_equations_7_to_9(frames, monkeypatch):
    monkeypatch.setattr("kaldinat.enhancement.stereo_training._is_speech", lambda energy: energy > -np.inf)  # one class
    clean, noisy = frames
    of_x, of_y, biases, cross = pair_tables(clean, noisy)
    pairs, labels = np.unique(3 * of_y.argmax(axis=1) + of_x.argmax(axis=1), return_inverse=True)
    gmms = fit_mixtures(noisy, labels.astype(np.int32), 2)
    likelihoods = np.zeros((FRAMES, 9))
    for number, pair in enumerate(pairs):
        likelihoods[:, pair] = joint(gmms.mixture(number), noisy).sum(axis=1)
    posteriors = normalised(likelihoods.reshape(-1, 3, 3) * cross)
    expected = noisy - np.einsum("ty,tyx,yxd->td", normalised(of_y), posteriors, biases)
    assert_allclose(StereoNormaliser(trained(frames, "cd-memlin-cpm"))(noisy), expected, atol=1e-3)


def test_rotations_are_the_full_matrices_of_equation_16(rng):
    clean = rng.normal(size=(FRAMES, 4)).astype("f") + rng.choice([-1, 1], size=(FRAMES, 1)).astype("f")
    cleaned = np.tanh(clean @ rng.normal(size=(4, 4))).astype("f")
    of_x, of_z = (normalised(joint(mixture(each, 2), each)) for each in (clean, cleaned))
    model = GmmSet.single(np.ones(1), rng.normal(size=(1, 4)), rng.uniform(1, 2, (1, 4)))
    rotations = estimate_rotations(clean, cleaned, 2, 4, published=True)
    for (x, z), rotation in zip(np.ndindex(2, 2), rotations, strict=True):
        weights = of_x[:, x] * of_z[:, z]
        a = (weights * cleaned.T) @ clean @ np.linalg.inv((weights * clean.T) @ clean)
        expanded = rotation.applied_to(model)  # equation 19, with the covariances made diagonal as in section V
        assert_allclose(expanded.means[0], a @ model.means[0], atol=1e-3)
        assert_allclose(expanded.variances[0], np.diag(a @ np.diag(model.variances[0]) @ a.T), atol=1e-3)


def test_the_file_keeps_a_published_model(frames, tmp_path):
    model = trained(frames, "cd-memlin-cpm", rotations=4)
    write_stereo_model(tmp_path / "final.stereo", model)
    stored = read_stereo_model(tmp_path / "final.stereo")
    assert stored.published
    assert_allclose(stored.rotations[3].blocks, model.rotations[3].blocks, rtol=1e-5)
    assert_allclose(StereoNormaliser(stored)(frames[1]), StereoNormaliser(model)(frames[1]), atol=1e-4)
