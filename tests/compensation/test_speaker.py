from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldinat.compensation.prior import ChannelPrior
from kaldinat.compensation.speaker.eigenvoices import Eigenvoices
from kaldinat.compensation.speaker.transform import SpeakerTransform, TransformEstimator
from kaldinat.errors import KaldinatError
from tests.support.recognisers import Estimator
from tests.support.simulated_gmm import World


def random_speaker(world, size):
    mixing = size * world.rng.normal(size=(world.dim, world.dim)) * np.outer(world.unit, 1 / world.unit)
    change = mixing * np.kron(np.eye(world.streams), np.ones((world.ceps, world.ceps)))
    scale = np.exp(world.rng.normal(0, 0.3, world.dim))
    return SpeakerTransform(np.eye(world.dim) + change, -change @ world.gmms.means.mean(axis=0), scale)


def statistics(world, gmms, utterances):
    compensator = world.compensator(gmms)
    stats, loglike = compensator.new_stats(), 0
    for distortion, feats, pdfs in utterances:
        auxiliary = compensator.e_step(distortion, feats, pdfs)
        auxiliary.accumulate(stats, distortion)
        loglike += auxiliary.loglike
    return stats, loglike


def test_a_known_speaker_is_recovered_through_noise(rng):
    world = World(rng, sizes=(2,) * 100)
    truth = random_speaker(world, 0.05)
    spoken = truth.apply(world.gmms)
    utterances = [(d, *world.utterance(d, 3000, spoken)) for d in map(world.distortion, (5, 8, 11))]
    estimator, found = TransformEstimator(world.gmms, world.ceps), SpeakerTransform.identity(world.dim)
    for _ in range(4):
        found = estimator.improve(found, statistics(world, found.apply(world.gmms), utterances)[0])

    def error(gmms):
        return np.sqrt(np.mean((gmms.means - spoken.means) ** 2 / spoken.variances))

    assert error(found.apply(world.gmms)) < 0.2 * error(world.gmms)
    assert_allclose(found.variance_scale, truth.variance_scale, rtol=0.2)


def test_one_utterance_finds_a_voice_between_the_training_speakers(rng):
    world = World(rng, sizes=(2,) * 100)
    first, second = (replace(random_speaker(world, 0.05), variance_scale=np.ones(39)) for _ in range(2))
    spoken = replace(world.gmms, means=0.7 * first.apply(world.gmms).means + 0.3 * second.apply(world.gmms).means)
    distortion = world.distortion(8)
    utterances = [(distortion, *world.utterance(distortion, 200, spoken))]
    space, found = Eigenvoices(world.gmms, 13, [first, second, first]), SpeakerTransform.identity(39)
    for _ in range(3):
        found = space.improve(found, statistics(world, found.apply(world.gmms), utterances)[0])
    before, after = (np.std(gmms.means - spoken.means) for gmms in (world.gmms, found.apply(world.gmms)))
    assert after < 0.15 * before
    unmoved = space.improve(SpeakerTransform.identity(39), world.compensator().new_stats())
    assert_allclose(unmoved.linear, np.eye(39))


def test_no_speech_leaves_the_identity(rng):
    world = World(rng)
    identity = SpeakerTransform.identity(world.dim)
    found = TransformEstimator(world.gmms, world.ceps).improve(identity, world.compensator().new_stats())
    assert_allclose(found.to_matrix(), identity.to_matrix())


def test_gradients_are_carried_back_to_the_shared_model(rng):
    world = World(rng)
    speaker, distortion = random_speaker(world, 0.1), world.distortion()
    utterances = [(distortion, *world.utterance(distortion, 300))]
    shared = world.compensator().new_stats()
    speaker.pull_back(statistics(world, speaker.apply(world.gmms), utterances)[0], shared)

    def loglike(**changed):
        return statistics(world, speaker.apply(replace(world.gmms, **changed)), utterances)[1]

    step, gmms = 0.003 * np.sign(shared.mean_gradient) * world.unit, world.gmms
    slope = (loglike(means=gmms.means + step) - loglike(means=gmms.means - step)) / 2
    assert slope == pytest.approx((shared.mean_gradient * step).sum(), rel=0.01)
    step = 0.01 * np.sign(shared.variance_gradient)
    slope = (loglike(variances=gmms.variances * np.exp(step)) - loglike(variances=gmms.variances * np.exp(-step))) / 2
    assert slope == pytest.approx((shared.variance_gradient * step).sum(), rel=0.01)


def test_stored_transforms_are_checked(rng):
    matrix = random_speaker(World(rng), 0.1).to_matrix()
    assert_allclose(SpeakerTransform.from_matrix(matrix, 39).to_matrix(), matrix)
    for bad in (matrix[:, :-1], -matrix, matrix * np.nan):
        with pytest.raises(KaldinatError, match="speaker transform"):
            SpeakerTransform.from_matrix(bad, 39)


def test_a_firm_prior_holds_the_channel(rng):
    world = World(rng)
    distortion, compensator = world.distortion(), world.compensator()
    feats, pdfs = world.utterance(distortion, 100)
    prior = ChannelPrior(distortion.channel[:13] + 0.3, np.full(13, 1e6))
    estimator = Estimator(compensator, prior)
    found = estimator.refine(distortion, feats, pdfs, 1)
    assert_allclose(found.channel[:13], prior.mean, atol=0.01)
