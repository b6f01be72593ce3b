from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldinat.errors import UtteranceError
from kaldinat.recognition.safeguards.speaker_channel import SpeakerChannel
from tests.support.recognisers import Estimator
from tests.support.simulated_gmm import World


@pytest.fixture
def world(rng):
    return World(rng)


@pytest.fixture
def estimator(world):
    return Estimator(world.compensator())


def test_the_gradients_are_those_of_the_density(world, estimator):
    prior, at, steps = estimator.recogniser.estimator.prior, world.distortion(channel=2), 1e-5 * np.eye(world.dim)

    def slope(field, step, move=np.add):
        up, down = (replace(at, **{field: move(getattr(at, field), sign * step)}) for sign in (1, -1))
        return (prior.log_density(up) - prior.log_density(down)) / 2e-5

    by_mean = [slope(field, step) for field in ("noise_mean", "channel") for step in steps[: world.ceps]]
    by_log_variance = [slope("noise_variance", step, lambda value, by: value * np.exp(by)) for step in steps]
    assert_allclose(prior.mean_derivatives(at)[0], by_mean, rtol=1e-4, atol=1e-5)
    assert_allclose(prior.variance_derivatives(at)[0], by_log_variance, rtol=1e-4, atol=1e-5)


def test_the_priors_keep_a_short_sound_from_being_taken_for_the_channel(world, estimator):
    truth = world.distortion(level=4, channel=0)
    feats = world.utterance(truth, 6)[0]
    free = Estimator(world.compensator(), safeguards="none")
    miss, miss_when_free = (np.linalg.norm(each.start(feats).channel / world.unit) for each in (estimator, free))
    assert miss < miss_when_free / 2


def test_a_speakers_other_utterances_give_the_channel(world, estimator):
    truth = world.distortion(level=8, channel=0.5)
    utterances = {key: world.utterance(truth, 60)[0] for key in range(12)}
    prior = SpeakerChannel(
        estimator.recogniser.estimator, utterances, lambda key: estimator.features(utterances[key])
    ).prior_for(0)
    alone, helped = (each.start(utterances[0][:8]) for each in (estimator, Estimator(estimator.compensator, prior)))
    miss_alone, miss = (np.linalg.norm((each.channel - truth.channel) / world.unit) for each in (alone, helped))
    assert miss < 2 / 3 * miss_alone


def test_an_utterance_is_not_its_own_prior_and_a_bad_one_is_passed_over(world, estimator):
    def features(key):
        if key == "bad":
            raise UtteranceError("unreadable")
        return estimator.features(world.utterance(world.distortion(), 60)[0])

    speaker = SpeakerChannel(estimator.recogniser.estimator, ["good", "bad"], features)
    assert speaker.prior_for("good") is None
    assert speaker.prior_for("bad") is not None
