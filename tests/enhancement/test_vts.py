import numpy as np
import pytest
from scipy.special import softmax

from kaldinat.compensation.distortion import Distortion
from kaldinat.enhancement.snr import estimate_snr
from kaldinat.enhancement.vts import VtsEnhancementOptions, VtsEnhancer, with_shared_channel
from kaldinat.errors import UtteranceError
from tests.support import numpy_vts
from tests.support.simulated_gmm import World
from tests.support.stereo import rms


def test_cleaning_subtracts_the_expected_shift(rng):
    world = World(rng, sizes=(20,))
    gmms, distortion, c = world.gmms, world.distortion(), world.ceps
    feats, _ = world.utterance(distortion, 5000)  # more than a block
    noisy = numpy_vts.compensate(gmms.means, gmms.variances, distortion, world.basis, world.alpha)
    posteriors = softmax(0.4 * numpy_vts.gaussian_loglikes(gmms.weights, noisy.means, noisy.variances, feats), axis=1)
    enhancer = VtsEnhancer(gmms, world.basis, VtsEnhancementOptions(alpha=world.alpha, posterior_scale=0.4))
    expected = feats[:, :c] - posteriors @ (noisy.means - gmms.means)[:, :c]
    np.testing.assert_allclose(enhancer.clean(feats, distortion), expected, atol=0.05)


def test_clean_speech_is_recovered_from_an_unknown_noise_and_channel(rng):
    world = World(rng)
    distortion, c = world.distortion(level=10), world.ceps
    silent = Distortion(world.distortion(level=-60).noise_mean, distortion.noise_variance, np.zeros(world.dim))
    versions = []
    for each in distortion, silent:
        world.rng = np.random.default_rng(1)  # the same speech both times
        versions.append(world.utterance(each, 1200)[0])
    noisy, clean = versions
    cleaned = np.concatenate(VtsEnhancer(world.gmms, world.basis)(np.split(noisy, 3)))
    before, after = (rms((feats[:, :c] - clean[:, :c]) / world.unit[:c]) for feats in (noisy, cleaned))
    assert after < 0.25 * before


def test_the_shared_channel_is_the_mean_by_frames():
    own = [Distortion(np.full(2, value), np.ones(2), np.full(2, value)) for value in (1.0, 5.0)]
    shared = with_shared_channel(own, [300, 100])
    assert [(each.noise_mean[0], each.channel[0]) for each in shared] == [(1, 2), (5, 2)]


def test_short_and_constant_utterances_are_cleaned_and_bad_ones_refused(rng):
    world = World(rng)
    enhancer = VtsEnhancer(world.gmms, world.basis)
    for feats in world.utterance(world.distortion(), 1)[0], np.zeros((50, world.dim)):
        assert np.isfinite(enhancer([feats])[0]).all()
    for bad in np.zeros((0, world.dim)), np.zeros((5, 13)), np.full((5, world.dim), np.inf):
        with pytest.raises(UtteranceError):
            enhancer([bad])


@pytest.mark.parametrize("snr", [0, 10, 25])
def test_a_known_snr_is_measured(rng, snr):
    world = World(rng)
    basis, distortion, c = world.basis, world.distortion(), world.ceps
    noise = rng.normal(distortion.noise_mean[:c], np.sqrt(distortion.noise_variance[:c]), (4000, c))
    # Speech with the noise's spectrum adds a known factor to the power in every bin.
    statics = noise + np.log(1 + 10 ** (snr / 10)) * basis.matrix.sum(axis=1)
    assert estimate_snr(statics, distortion, basis) == pytest.approx(snr, abs=0.2)
    assert estimate_snr(noise - 3 * basis.matrix.sum(axis=1), distortion, basis) == -20


def test_zero_padding_is_not_taken_for_the_noise(rng):
    world = World(rng)
    feats, _ = world.utterance(world.distortion(level=14), 400)
    enhancer, padded = VtsEnhancer(world.gmms, world.basis), np.pad(feats, ((100, 0), (0, 0)))
    plain, found = (enhancer.estimate(each).noise_mean / world.unit for each in (feats, padded))
    assert abs(found[0] - plain[0]) < 2
