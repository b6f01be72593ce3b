from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from kaldinat._kernels import stereo as kernel
from kaldinat.enhancement import stereo
from kaldinat.enhancement.rotations import Rotation
from kaldinat.enhancement.stereo import StereoModel, StereoNormaliser
from kaldinat.enhancement.stereo_file import read_stereo_model, write_stereo_model
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.models.gmm import GmmSet
from tests.support.numpy_vts import gaussian_loglikes

DIM = 5


def random_gmms(rng, sizes):
    shape = (sum(sizes), DIM)
    weights = np.concatenate([rng.dirichlet(np.full(size, 3)) for size in sizes])
    return GmmSet(np.cumsum([0, *sizes]), weights, rng.normal(size=shape), rng.uniform(0.5, 2, shape))


@pytest.fixture
def model(rng):
    noisy = random_gmms(rng, [3, 8, 13])
    cross = random_gmms(rng, rng.integers(1, 20, noisy.num_gaussians))
    return StereoModel(noisy, cross, rng.normal(size=cross.means.shape), rng.normal(size=DIM), 130)


def stated(model, feats):
    """The paper's equations 5 and 9, with nothing pruned."""
    mean, averages, cleaned = model.noisy_mean, 0, []
    for t, frame in enumerate(feats):
        mean = mean + (frame - mean) / min(stereo.PRIOR_FRAMES + t + 1, model.mean_window)
        noisy, cross = (
            np.split(gaussian_loglikes(g.weights, g.means, g.variances, (frame - mean)[None])[0], g.offsets[1:-1])
            for g in (model.noisy, model.cross)
        )
        totals = np.array([logsumexp(scores) for scores in noisy])
        averages = averages + (totals - averages) / min(t + 1, stereo.ENVIRONMENT_WINDOW)
        gaussians = np.concatenate([p * softmax(scores) for p, scores in zip(softmax(averages), noisy, strict=True)])
        pairs = np.concatenate([p * softmax(scores) for p, scores in zip(gaussians, cross, strict=True)])
        cleaned.append(frame - mean - pairs @ model.biases)
    return np.array(cleaned)


def test_the_kernel_follows_the_equations_and_pruning_costs_little(model, rng, simd_path, monkeypatch):
    feats = 2 * rng.normal(size=(70, DIM))
    expected = stated(model, feats)
    pruned = StereoNormaliser(model)(feats)
    monkeypatch.setattr(stereo, "BEAM", 100.0)
    np.testing.assert_allclose(StereoNormaliser(replace(model))(feats), expected, atol=1e-4)
    assert 1e-4 < np.abs(pruned - expected).max() < 0.02


def test_chunks_give_the_same_bits_as_the_whole(model, rng):
    feats, normaliser = rng.normal(size=(200, DIM)), StereoNormaliser(model)
    chunks = [normaliser(chunk) for chunk in np.split(feats, [0, 1, 2, 17, 17, 150])]
    np.testing.assert_array_equal(np.concatenate(chunks), StereoNormaliser(model)(feats))


@pytest.mark.parametrize("bad", [np.full((3, DIM), np.nan), np.full((3, DIM), 1e12), np.ones((3, 4)), np.ones(DIM)])
def test_a_bad_chunk_is_refused_and_leaves_no_trace(model, rng, bad):
    feats, normaliser = rng.normal(size=(20, DIM)), StereoNormaliser(model)
    with pytest.raises(UtteranceError):
        normaliser(bad)
    np.testing.assert_array_equal(normaliser(feats), StereoNormaliser(model)(feats))


def test_frames_far_from_every_gaussian_stay_finite(model, simd_path):
    assert np.isfinite(StereoNormaliser(model)(np.full((4, DIM), 9e5))).all()


@pytest.mark.parametrize(
    ("position", "bad"), [(1, [0, 2]), (2, np.ones(8)), (2, np.zeros(7)), (4, [0, 0]), (5, np.zeros((1, 2, 8)))]
)
def test_the_kernel_checks_its_tables(position, bad):
    tables = [np.zeros((1, 3, 8)), [0, 1], np.zeros(8), np.zeros((1, 3, 8)), [0, 1], np.zeros((1, 1, 8))]
    kernel.BiasEstimator(*tables, 50, 5)
    tables[position] = bad
    with pytest.raises(ValueError, match="kernel called with"):
        kernel.BiasEstimator(*tables, 50, 5)


@pytest.mark.parametrize("binary", [True, False])
def test_the_file_keeps_the_model(model, rng, tmp_path, binary):
    rotation = Rotation(rng.normal(size=(3, DIM, DIM)), rng.uniform(1, 2, 3 * DIM))
    write_stereo_model(tmp_path / "m", replace(model, rotations=(rotation,)), binary)
    read, feats = read_stereo_model(tmp_path / "m"), rng.normal(size=(60, DIM))
    np.testing.assert_allclose(StereoNormaliser(read)(feats), StereoNormaliser(model)(feats), atol=1e-4)
    np.testing.assert_allclose(read.rotations[0].blocks, rotation.blocks, rtol=1e-5)
    np.testing.assert_allclose(read.rotations[0].residual_variance, rotation.residual_variance, rtol=1e-5)


def test_newer_cut_off_and_inconsistent_files_are_refused(model, tmp_path):
    path = tmp_path / "m"
    write_stereo_model(path, model, binary=False)
    text = path.read_text()
    for damaged, message in (text.replace("<Version> 1", "<Version> 3"), "upgrade"), (text[:-40], "cut"):
        path.write_text(damaged)
        with pytest.raises(KaldinatError, match=message):
            read_stereo_model(path)
    for changes, message in [
        ({"biases": model.biases[1:]}, "differ in size"),
        ({"noisy_mean": np.full(DIM, np.inf)}, "not finite"),
        ({"rotations": (Rotation(np.eye(DIM)[None], np.ones(2)),)}, "wrong size"),
        ({"rotations": (Rotation(np.eye(DIM)[None], np.zeros(DIM)),)}, "not positive"),
    ]:
        write_stereo_model(path, replace(model, **changes))
        with pytest.raises(KaldinatError, match=message):
            read_stereo_model(path)
