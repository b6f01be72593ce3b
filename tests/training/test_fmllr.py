"""The transforms of features: fMLLR, LDA and MLLT."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldinat import INT_VECTOR, MATRIX, Distortion, TableWriter, read_model, read_table
from kaldinat.compensation.gmm.plain import GmmCompensator
from kaldinat.formats.front_end import read_matrix
from kaldinat.models.gmm import GmmSet
from kaldinat.training.fmllr import FmllrStats, estimate_mllt, mllt_stats
from kaldinat.training.lda import estimate_lda, lda_stats


def with_targets(feats, gmms, pdfs):
    feats = np.ascontiguousarray(feats, np.float32)
    targets = GmmCompensator(gmms).targets(Distortion.placeholder(gmms.dim), feats, pdfs.astype(np.int32))
    return feats, targets, np.ones(len(feats))


def fmllr(feats, gmms, pdfs, update_type="full"):
    stats = FmllrStats(gmms.dim)
    stats.add(*with_targets(feats, gmms, pdfs))
    return stats.estimate(update_type)


@pytest.fixture
def simulated(rng):
    gmms = GmmSet(np.arange(21), np.ones(20), 5 * rng.normal(size=(20, 4)), rng.uniform(0.1, 4, (20, 4)))
    pdfs = rng.integers(20, size=20000)
    return gmms.means[pdfs] + rng.normal(size=(20000, 4)) * np.sqrt(gmms.variances[pdfs]), gmms, pdfs


@pytest.mark.usefixtures("simd_path")
def test_targets_are_the_posterior_averages(rng):
    gmms = GmmSet(np.array([0, 3, 14]), rng.uniform(size=14), rng.normal(size=(14, 5)), rng.uniform(1, 2, (14, 5)))
    feats, (precisions, scaled, _), _ = with_targets(rng.normal(size=(30, 5)), gmms, pdfs := rng.integers(2, size=30))
    densities = np.exp(-0.5 * (np.square(feats[:, None] - gmms.means) / gmms.variances + np.log(gmms.variances)).sum(2))
    gammas = densities * gmms.weights * (gmms.pdf_of_gaussian == pdfs[:, None])
    gammas /= gammas.sum(axis=1, keepdims=True)
    assert_allclose(precisions, gammas @ (1 / gmms.variances), rtol=1e-4)
    assert_allclose(scaled, gammas @ (gmms.means / gmms.variances), atol=1e-4)


def test_a_known_transform_is_found_given_enough_frames(rng, simulated):
    (clean, gmms, pdfs), truth = simulated, np.eye(4, 5) + 0.2 * rng.normal(size=(4, 5))
    heard = np.linalg.solve(truth[:, :4], (clean - truth[:, 4]).T).T
    assert_allclose(fmllr(heard, gmms, pdfs), truth, atol=0.03)
    assert np.array_equal(fmllr(heard[:499], gmms, pdfs[:499]), np.eye(4, 5))


def test_mllt_undoes_a_mixing_of_the_dimensions(rng, simulated):
    (clean, gmms, pdfs), mixing = simulated, np.eye(4) + 0.15 * rng.normal(size=(4, 4))
    transform = np.eye(4)
    for _ in range(10):
        whole = transform @ mixing
        own = GmmSet(gmms.offsets, gmms.weights, gmms.means @ whole.T, gmms.variances @ np.square(whole).T)
        transform = estimate_mllt(mllt_stats(*with_targets(clean @ whole.T, own, pdfs))) @ transform
    whole = transform @ mixing
    assert_allclose(whole / whole.diagonal()[:, None], np.eye(4), atol=0.03)


@pytest.fixture
def for_kaldi(kaldi, tiny, tmp_path, rng):
    """Features, the model, the pdfs, and the same as three arguments of Kaldi's programs."""
    model, keys = read_model("gmm/final.mdl"), dict(read_table("ark:gmm/ali.1.gz", INT_VECTOR))
    alignment = np.tile(np.concatenate(list(keys.values())), 8)
    feats = np.tile(np.concatenate([each for _, each in read_table("ark:tables/feats.ark", MATRIX)]), (8, 1))
    feats = (feats + 0.5 * feats.std(axis=0) * rng.normal(size=feats.shape)).astype(np.float32)
    for name, codec, value in ("feats", MATRIX, feats), ("ali", INT_VECTOR, alignment):
        with TableWriter(tmp_path / name, codec) as writer:
            writer.write("a", value)
    arguments = "gmm/final.mdl", f"ark:{tmp_path}/feats", f"ark:ali-to-post ark:{tmp_path}/ali ark:- |"
    return feats, model.pdfs, model.transitions.pdf_of_id[alignment], arguments


@pytest.mark.parametrize("kind", ["full", "diag", "offset"])
def test_fmllr_is_kaldis(run, for_kaldi, tmp_path, kind):
    *own, arguments = for_kaldi
    run("gmm-est-fmllr", "--fmllr-num-iters=20", f"--fmllr-update-type={kind}", *arguments, f"ark:{tmp_path}/trans")
    assert_allclose(fmllr(*own, kind), next(read_table(tmp_path / "trans", MATRIX))[1], atol=0.01)


def test_lda_is_kaldis_but_for_the_signs_of_its_rows(run, for_kaldi, tmp_path):
    feats, gmms, pdfs, arguments = for_kaldi
    run("acc-lda", *arguments, tmp_path / "acc")
    run("est-lda", "--dim=10", tmp_path / "mat", tmp_path / "acc")
    ours, theirs = estimate_lda(lda_stats(feats, pdfs, gmms.num_pdfs))[:10], read_matrix(tmp_path / "mat")
    assert_allclose(ours * np.sign((ours * theirs).sum(axis=1, keepdims=True)), theirs, atol=1e-3)
