from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.compensation.sgmm import compensator as sgmm_module
from kaldinat.compensation.sgmm.compensator import with_mismatch
from kaldinat.compensation.sgmm.jud import JudTransforms
from kaldinat.compensation.sgmm.scoring import SelectionOptions
from kaldinat.errors import UtteranceError
from kaldinat.models.posteriors import Posteriors
from kaldinat.models.sgmm import FullGmm
from kaldinat.training.sgmm.growth import ubm_as_sgmm
from tests.support import sgmm as plain
from tests.support.recognisers import Estimator
from tests.support.sgmm import CEPS, DIM, MISMATCH, exact_compensator, random_distortion, random_sgmm, simulate


@pytest.fixture
def case(rng):
    sgmm, distortion = random_sgmm(rng, speaker_dim=2), random_distortion(rng)
    return sgmm, distortion, *simulate(rng, sgmm, distortion, 150)


@pytest.mark.parametrize("speaker", [None, np.array([0.7, -1.1])])
def test_likelihoods_are_those_of_the_generative_form(case, simd_path, speaker):
    sgmm, distortion, feats, _ = case
    compensator = with_mismatch(sgmm, MISMATCH).for_utterance(speaker)
    expected = plain.pdf_loglikes(sgmm, plain.gaussian_loglikes(sgmm, distortion, feats, speaker))
    np.testing.assert_allclose(compensator.scorer(distortion).loglikes(feats), expected, rtol=1e-4)
    some = np.array([3, 2])
    np.testing.assert_allclose(compensator.scorer(distortion, some).loglikes(feats), expected[:, some], rtol=1e-4)


def test_the_decoding_form_agrees(case):
    """|A| N(A y + b; μ, Σ + Σ_b): equations 3 and 7 of Lu et al."""
    sgmm, distortion, feats, _ = case
    by_gaussian = np.tile(sgmm.log_weights(), (len(feats), 1, 1))
    for i, means in enumerate(plain.clean_means(sgmm).transpose(1, 0, 2)):
        gain, bias, noise = plain.generative_form(sgmm.ubm.means[i], distortion)
        a = np.linalg.inv(gain)
        density = multivariate_normal(cov=sgmm.covariances[i] + a @ noise @ a.T)
        by_gaussian[:, :, i] += density.logpdf((feats @ a.T - a @ bias)[:, None] - means) + np.linalg.slogdet(a)[1]
    ours = with_mismatch(sgmm, MISMATCH).scorer(distortion).loglikes(feats)
    np.testing.assert_allclose(ours, plain.pdf_loglikes(sgmm, by_gaussian), rtol=1e-4)


def test_one_class_per_gaussian_is_vts(case):
    """VTS for GMMs keeps the diagonals of the covariances, and an SGMM all of them."""
    sgmm, distortion, feats, _ = case
    gmm = sgmm.ubm.diagonal()
    covariances = gmm.variances[:, None] * np.eye(DIM)
    vts = VtsCompensator(gmm, MISMATCH).compensated(distortion)
    noisy = JudTransforms.linearise(MISMATCH, gmm.means, distortion).covariances(covariances.astype(np.float32))
    np.testing.assert_allclose(np.diagonal(noisy, axis1=1, axis2=2), vts.variances, rtol=1e-4)
    densities = [multivariate_normal(*gaussian).pdf(feats) for gaussian in zip(vts.means, noisy, strict=True)]
    compensator = with_mismatch(ubm_as_sgmm(FullGmm(gmm.weights, gmm.means, covariances), 1), MISMATCH)
    ours = compensator.scorer(distortion).loglikes(feats)[:, 0]
    np.testing.assert_allclose(ours, np.log(gmm.weights @ densities), rtol=1e-4)


@pytest.mark.parametrize("shared_covariances", [False, True])
def test_selection_uses_the_compensated_ubm_in_two_stages(rng, shared_covariances):
    sgmm, distortion = random_sgmm(rng, components=20), random_distortion(rng)
    if shared_covariances:
        sgmm = replace(sgmm, covariances=sgmm.ubm.covariances)
    feats, _ = simulate(rng, sgmm, distortion, 60)
    full, rough = np.tile(np.log(sgmm.ubm.weights), (2, len(feats), 1))
    for i, (mean, covariance) in enumerate(zip(sgmm.ubm.means, sgmm.ubm.covariances, strict=True)):
        gain, bias, noise = plain.generative_form(mean, distortion)
        noisy = gain @ covariance @ gain.T + noise
        full[:, i] += multivariate_normal(gain @ mean + bias, noisy).logpdf(feats)
        rough[:, i] += multivariate_normal(gain @ mean + bias, np.diag(noisy)).logpdf(feats)
    expected = np.argsort(-np.where(rough >= np.sort(rough)[:, [-4]], full, -np.inf))[:, :3]
    assert (expected != np.argsort(-full)[:, :3]).any()

    compensator = with_mismatch(sgmm, MISMATCH)
    compensator.selection = SelectionOptions(full_gmm_nbest=3, diag_gmm_nbest=4)
    np.testing.assert_array_equal(compensator.select(distortion, feats)[0], expected)
    chosen = (np.arange(20) == expected[:, :, None]).any(1)[:, None]
    likes = plain.pdf_loglikes(sgmm, np.where(chosen, plain.gaussian_loglikes(sgmm, distortion, feats), -np.inf))
    for scorer in (compensator.scorer(distortion), compensator.for_utterance(None, expected).scorer(distortion)):
        blocks = [scorer.loglikes(feats[:2]), scorer.loglikes(feats[2:], 2)]
        np.testing.assert_allclose(np.vstack(blocks), likes, rtol=1e-4)


def moved(distortion, noise=0, log_variance=0, channel=0):
    variance = distortion.noise_variance * np.exp(log_variance)
    return Distortion(distortion.noise_mean + noise, variance, distortion.channel + channel)


def test_auxiliary_function_and_its_gradients(case, rng, simd_path):
    sgmm, distortion, feats, posteriors = case
    auxiliary = exact_compensator(sgmm).e_step(distortion, feats, posteriors)
    by_gaussian = plain.gaussian_loglikes(sgmm, distortion, feats)
    shares = plain.gaussian_posteriors(sgmm, by_gaussian, posteriors.ids)
    loglikes = plain.pdf_loglikes(sgmm, by_gaussian)[posteriors.frames, posteriors.ids]
    assert auxiliary.loglike == pytest.approx(loglikes.sum(), rel=1e-5)

    def auxf(trial, held=None):
        return (shares * plain.gaussian_loglikes(sgmm, trial, feats, held=held)).sum()

    there = moved(random_distortion(rng), noise=0.2 * rng.normal(size=DIM))
    assert auxiliary.auxf(there) - auxiliary.auxf(distortion) == pytest.approx(auxf(there) - auxf(distortion), rel=1e-4)

    def slopes(name, dimensions):
        steps = 1e-5 * np.eye(DIM)[dimensions]
        ends = [[auxf(moved(there, **{name: sign * step}), held=there) for sign in (-1, 1)] for step in steps]
        return list(np.diff(ends).ravel() / 2e-5)

    found, statics = auxiliary.derivatives(there, dynamic_means=True), slice(CEPS)
    close = {"rtol": 1e-3, "atol": 1e-2}
    np.testing.assert_allclose(found.gradient, slopes("noise", statics) + slopes("channel", statics), **close)
    np.testing.assert_allclose(found.dynamic_gradient.ravel(), slopes("noise", slice(CEPS, None)), **close)
    np.testing.assert_allclose(found.variance_gradient, slopes("log_variance", slice(None)), **close)
    assert np.linalg.eigvalsh(found.curvature).min() > 0 and found.variance_curvature.min() > 0


def test_a_known_distortion_is_recovered_and_no_step_lowers_the_likelihood(rng):
    sgmm, truth = random_sgmm(rng, components=12), random_distortion(rng)
    feats, posteriors = simulate(rng, sgmm, truth, 8000)
    compensator = exact_compensator(sgmm)
    estimator = Estimator(compensator)
    statics = np.arange(DIM) < CEPS
    distortion, loglikes = moved(truth, noise=statics, log_variance=0.8, channel=-0.7 * statics), []
    for _ in range(10):
        loglikes.append(compensator.e_step(distortion, feats, posteriors).loglike / len(feats))
        distortion = estimator.refine(distortion, feats, posteriors, 1)
    assert np.diff(loglikes).min() > -1e-5
    np.testing.assert_allclose(distortion.noise_mean, truth.noise_mean, atol=0.1)
    np.testing.assert_allclose(distortion.channel, truth.channel, atol=0.1)
    np.testing.assert_allclose(distortion.noise_variance, truth.noise_variance, rtol=0.15)


@pytest.mark.parametrize("block", [2048, 37])
def test_statistics_are_those_of_the_pseudo_clean_expectations(case, rng, simd_path, monkeypatch, block):
    """Equations 12 and 13 of Lu et al., in their form. The distortion has moved since the E-step."""
    monkeypatch.setattr(sgmm_module, "_BLOCK", block)
    sgmm, first, feats, alignment = case
    frames = np.repeat(alignment.frames, 2)
    pdfs = np.ravel([alignment.ids, (alignment.ids + 1) % sgmm.num_pdfs], "F").astype(np.int32)
    posteriors = Posteriors(len(feats), frames, pdfs, np.tile(np.float32([0.75, 0.25]), len(feats)))
    distortion = moved(first, log_variance=0.3, channel=0.2 * (np.arange(DIM) < CEPS))
    compensator = exact_compensator(sgmm)
    stats = compensator.new_stats()
    compensator.e_step(first, feats, posteriors).accumulate(stats, distortion)

    shares = plain.gaussian_posteriors(sgmm, plain.gaussian_loglikes(sgmm, first, feats)[frames], pdfs)
    shares *= posteriors.weights[:, None, None]
    vector_sums = np.zeros_like(sgmm.vectors)
    for i, precision in enumerate(sgmm.precisions):
        gain, bias, noise = plain.generative_form(sgmm.ubm.means[i], distortion)
        a = np.linalg.inv(gain)
        bias_precision = np.linalg.inv(a @ noise @ a.T)
        uncertainty, own = np.linalg.inv(precision + bias_precision), shares[:, :, i]
        from_frames = ((feats[frames] - bias) @ a.T @ bias_precision)[:, None]
        clean = (from_frames + plain.clean_means(sgmm)[:, i] @ precision) @ uncertainty
        scatter = own.sum() * uncertainty + np.einsum("tm,tmd,tme->de", own, clean, clean)
        np.testing.assert_allclose(stats.scatters[i], scatter, rtol=1e-3, atol=1e-2)
        sums = np.einsum("tm,tmd->md", own, clean)
        np.testing.assert_allclose(stats.projection_sums[i], sums.T @ sgmm.vectors, rtol=1e-3, atol=1e-2)
        vector_sums += sums @ precision @ sgmm.mean_projections[i]
    np.testing.assert_allclose(stats.vector_sums, vector_sums, rtol=1e-3, atol=1e-2)
    np.testing.assert_allclose(stats.occupancies, shares.sum(0), atol=1e-3)
    np.testing.assert_allclose(sgmm.sum_by_pdf(stats.weight_counts), np.bincount(pdfs, posteriors.weights), rtol=1e-5)


def test_statistics_tend_to_the_plain_ones_as_the_noise_vanishes(case):
    sgmm, _, feats, posteriors = case
    faint = Distortion(-200.0 * (np.arange(DIM) == 0), np.ones(DIM), np.zeros(DIM))
    both = []
    for compensator in (exact_compensator(sgmm), exact_compensator(sgmm, None)):
        both.append(compensator.new_stats())
        compensator.e_step(faint, feats, posteriors).accumulate(both[-1], faint)
    for name in ("occupancies", "vector_sums", "projection_sums", "scatters"):
        np.testing.assert_allclose(getattr(both[0], name), getattr(both[1], name), rtol=1e-3, atol=1e-2)


def test_pruning_keeps_every_frame(case):
    sgmm, distortion, feats, posteriors = case
    compensator = with_mismatch(sgmm, MISMATCH)
    compensator.stats_options = replace(compensator.stats_options, min_posterior=2.0)
    stats = compensator.new_stats()
    compensator.e_step(distortion, feats, posteriors).accumulate(stats, distortion)
    best = plain.gaussian_posteriors(sgmm, plain.gaussian_loglikes(sgmm, distortion, feats), posteriors.ids)
    np.testing.assert_array_equal(stats.occupancies, (best == best.max((1, 2), keepdims=True)).sum(0))


def test_unusable_inputs_skip_the_utterance(case):
    sgmm, distortion, _, _ = case
    compensator = with_mismatch(sgmm, MISMATCH)
    with pytest.raises(UtteranceError, match="has 3 values"):
        compensator.for_utterance(np.ones(3))
    with pytest.raises(UtteranceError, match="not finite"):
        compensator.for_utterance(np.full(2, np.nan))
    with pytest.raises(UtteranceError, match="another UBM"):
        compensator.for_utterance(None, np.array([[5]]))
    with pytest.raises(UtteranceError, match="singular"):
        compensator.scorer(replace(distortion, noise_variance=-1e3 * distortion.noise_variance))
