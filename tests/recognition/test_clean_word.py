import numpy as np
import pytest

from tests.support.data_dirs import tiny_samples
from tests.support.recognisers import heard, tiny_recogniser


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


def test_a_longer_utterance_is_always_compensated(rng):
    samples = np.tile(tiny_samples("m1-00"), 2)
    features = heard(samples + rng.normal(0, 25, len(samples)))
    assert tiny_recogniser().is_distorted(features, tiny_recogniser().start(features))
