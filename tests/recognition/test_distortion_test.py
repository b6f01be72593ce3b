import pytest

from tests.support.data_dirs import tiny_samples
from tests.support.recognisers import Estimator, heard, tiny_recogniser
from tests.support.simulated_gmm import World


def test_only_a_real_distortion_passes(rng):
    world = World(rng)
    estimator = Estimator(world.compensator())
    for truth, passes in (world.distortion(level=-20, channel=0), False), (world.distortion(), True):
        feats = world.utterance(truth, 50)[0]
        assert estimator.recogniser.is_distorted(estimator.features(feats), estimator.start(feats)) == passes


@pytest.mark.parametrize(("level", "passes"), [(25, False), (1000, True)])
def test_one_word_is_compensated_only_where_the_noise_reaches_it(rng, level, passes):
    samples = tiny_samples("m1-00")
    features = heard(samples + rng.normal(0, level, len(samples)))
    recogniser = tiny_recogniser()
    distortion = recogniser.start(features)
    ubm = recogniser.safeguards.ubm
    assert (ubm.loglikes(features, distortion) - ubm.loglikes(features, ubm.undistorted)).sum() > 150
    assert recogniser.is_distorted(features, distortion) == passes
    assert tiny_recogniser("priors").is_distorted(features, distortion)
