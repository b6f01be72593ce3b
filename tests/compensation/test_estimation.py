from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.estimation import improve
from kaldinat.errors import UtteranceError
from kaldinat.features.options import MfccOptions
from tests.support.recognisers import Estimator
from tests.support.simulated_gmm import World


def log_mel_error(world, actual, expected):
    return np.sqrt(np.mean(((actual - expected)[: world.ceps] @ world.basis.inverse.T) ** 2))


@pytest.mark.parametrize("htk_compat", [False, True])
@pytest.mark.parametrize("method", ["vts", "jud"])
def test_a_known_noise_and_channel_are_recovered(rng, method, htk_compat):
    world = World(rng, MfccOptions(htk_compat=htk_compat))
    truth = world.distortion()
    feats, pdfs = world.utterance(truth, 4000)
    estimator = Estimator(world.compensator(compensation=method, num_classes=30))
    start = estimator.start(feats)
    found = estimator.refine(start, feats, pdfs, 10)
    assert log_mel_error(world, start.channel, truth.channel) < 0.35  # with no transcript; the channel is 0.75
    assert log_mel_error(world, found.channel, truth.channel) < 0.1
    assert log_mel_error(world, found.noise_mean, truth.noise_mean) < 0.1
    assert np.abs(np.log(found.noise_variance / truth.noise_variance)).mean() < 0.15
    assert not found.channel[world.ceps :].any()
    assert not found.noise_mean[world.ceps :].any()


def test_the_channel_does_not_explain_noise_in_the_bins_that_it_masks(rng):
    world = World(rng)
    truth = world.distortion(level=8, channel=0)
    truth.noise_mean[:13] += world.basis.matrix @ (18 * np.linspace(0, 1, 23) ** 3)
    feats, _ = world.utterance(truth, 1000)
    start = Estimator(world.compensator()).start(feats)
    assert np.abs(world.basis.inverse @ (start.noise_mean - truth.noise_mean)[:13])[-4:].max() < 0.3


@pytest.mark.parametrize("alpha", [-0.5, 0, 1, 2.5])
def test_taking_the_noise_out_inverts_the_mismatch_function(rng, alpha):
    world = World(rng, MfccOptions(num_ceps=23), alpha=alpha)
    mismatch, noise = world.compensator().mismatch, world.basis.matrix @ rng.uniform(8, 10, 23)
    clean = world.basis.matrix @ rng.uniform(10.5, 15, 23)
    noisy = mismatch.linearise(clean[None], noise, np.zeros(23))[0][0]
    assert_allclose(mismatch.without_noise(noisy, noise, 13), clean, atol=1e-8)


def test_dynamic_noise_means_are_recovered(rng):
    world = World(rng)
    truth = world.distortion(dynamic=0.3)
    feats, pdfs = world.utterance(truth, 4000)
    estimator = Estimator(world.compensator(), dynamic_noise_means=True)
    found = estimator.refine(estimator.start(feats), feats, pdfs, 10)
    assert_allclose((found.noise_mean / world.unit)[13:], (truth.noise_mean / world.unit)[13:], atol=0.06)


@pytest.mark.parametrize("seed", range(8))
def test_no_step_lowers_the_auxiliary_function_or_the_likelihood(seed):
    world = World(np.random.default_rng(seed), alpha=[0, 1, 2.5][seed % 3])
    compensator = world.compensator(compensation=["vts", "jud"][seed % 2], num_classes=9)
    feats, pdfs = world.utterance(world.distortion(), 200)
    distortion, loglikes = world.distortion(level=[2, 20][seed // 4], channel=3), []
    for _ in range(12):
        auxiliary = compensator.e_step(distortion, feats, pdfs)
        better = improve(auxiliary, distortion, compensator.mismatch, dynamic_means=seed > 5)
        assert auxiliary.auxf(better) >= auxiliary.auxf(distortion)
        distortion = better
        loglikes.append(auxiliary.loglike)
    assert (np.diff(loglikes) > -0.05).all()  # single precision
    assert loglikes[-1] > loglikes[0] + 100


def test_mean_normalised_features_score_as_raw_ones_once_they_outweigh_the_prior(rng):
    world = World(rng)
    feats, pdfs = world.utterance(world.distortion(), 3000)
    shift = np.where(np.arange(world.dim) < world.ceps, feats.mean(axis=0), 0).astype(np.float32)
    estimator = Estimator(world.compensator())

    def scores(frames):
        return estimator.compensator.scorer(estimator.refine(estimator.start(frames), frames, pdfs, 2)).loglikes(frames)

    shifted, raw = scores(feats - shift), scores(feats)
    assert (shifted.argmax(axis=1) == raw.argmax(axis=1)).all()
    assert abs(shifted.max(axis=1).mean() - raw.max(axis=1).mean()) < 0.002


def test_a_shift_of_the_features_and_of_the_distortion_cancel(rng):
    world = World(rng)
    distortion, compensator = world.distortion(), world.compensator()
    feats, _ = world.utterance(distortion, 300)
    shift = np.where(np.arange(world.dim) < world.ceps, feats.mean(axis=0), 0).astype(np.float32)
    moved = replace(distortion, noise_mean=distortion.noise_mean - shift, channel=distortion.channel - shift)
    shifted, raw = compensator.scorer(moved).loglikes(feats - shift), compensator.scorer(distortion).loglikes(feats)
    assert_allclose(shifted, raw, rtol=1e-3, atol=0.02)


def test_the_papers_start_takes_twenty_frames_at_each_end(rng):
    world = World(rng)
    feats, _ = world.utterance(world.distortion(), 100)
    start = Estimator(world.compensator(), noise_init="edges").start(feats)
    assert_allclose(start.noise_mean[:13], np.vstack([feats[:20], feats[80:]])[:, :13].mean(axis=0), rtol=1e-5)
    assert not start.channel.any()


@pytest.mark.parametrize("start", ["background", "edges"])
@pytest.mark.parametrize("kind", ["one frame", "digital silence", "part silent", "pure noise", "no silence"])
def test_odd_utterances_give_finite_scores(rng, kind, start):
    world = World(rng)
    feats, pdfs = world.utterance(world.distortion(level={"pure noise": 40, "no silence": -20}.get(kind, 12)), 80)
    if kind == "one frame":
        feats, pdfs = feats[:1], type(pdfs).from_alignment(pdfs.ids[:1])
    silent = {"digital silence": 80, "part silent": 40}.get(kind, 0)
    feats[:silent] = 0
    feats[:silent, 0] = -76.46  # the floor of Kaldi's C0
    estimator = Estimator(world.compensator(), noise_init=start)
    found = estimator.refine(estimator.start(feats), feats, pdfs, 3)
    assert np.isfinite(estimator.compensator.scorer(found).loglikes(feats)).all()
    assert_allclose(Distortion.from_matrix(found.to_matrix(), world.dim).channel, found.channel, atol=1e-4)


def test_bad_stored_distortions_are_refused(rng):
    good = World(rng).distortion()
    for matrix in (
        good.to_matrix()[:2],
        replace(good, noise_variance=0 * good.channel).to_matrix(),
        good.to_matrix() * np.nan,
    ):
        with pytest.raises(UtteranceError, match="distortion"):
            Distortion.from_matrix(matrix, 39)
