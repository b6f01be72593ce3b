from dataclasses import replace

import numpy as np
import pytest

from kaldinat.enhancement.stereo import StereoNormaliser
from kaldinat.enhancement.stereo_training import StereoOptions, StereoPair, train_stereo_model
from kaldinat.errors import KaldinatError, UtteranceError
from tests.support.stereo import rms, simulated_pair, simulated_pairs

METHODS = ("splice", "memlin", "pd-memlin", "cd-memlin", "cd-memlin-cpm")
SMALL = StereoOptions(num_gaussians=8, num_environments=2, mean_window=0)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_known_biases_are_recovered(rng, method, named):
    options = replace(SMALL, method=method, num_environments=5 if named else 2)
    model = train_stereo_model(simulated_pairs(rng, named=named), options)
    assert model.noisy.num_pdfs == 2
    for environment in range(2):
        pair = simulated_pair(rng, environment)
        assert rms(StereoNormaliser(model)(pair.noisy) - pair.clean) < 0.1 < 10 < rms(pair.noisy - pair.clean)


def test_only_the_cross_probability_model_separates_clean_gaussians_within_a_noisy_one(rng):
    def pair():
        sides = rng.choice([-1.0, 1.0], size=(4000, 1))
        spread = 0.3 * rng.normal(size=(4000, 2))
        loudness = rng.choice([-30.0, 30.0], size=(4000, 1))
        hidden = rng.choice([-40.0, 40.0], size=(4000, 1))  # takes up the noisy Gaussians, and is all noise
        return StereoPair(np.hstack([loudness, 10 * sides, spread]), np.hstack([loudness, sides, spread + hidden]))

    train, test = pair(), pair()
    train = replace(train, noisy=train.noisy + 0.2 * rng.normal(size=train.noisy.shape))
    errors = {}
    for method in "cd-memlin", "cd-memlin-cpm":
        model = train_stereo_model([train], replace(SMALL, method=method, num_gaussians=4))
        errors[method] = rms((StereoNormaliser(model)(test.noisy) - test.clean)[:, 1])
    assert errors["cd-memlin-cpm"] < 0.5 < 8 < errors["cd-memlin"]


def test_the_running_mean_removes_a_microphone_that_training_never_saw(rng):
    pairs, test = [simulated_pair(rng, 0, 3000)], simulated_pair(rng, 0, 6000)
    errors = []
    for window in 0, 3000:
        model = train_stereo_model(pairs, replace(SMALL, mean_window=window))
        errors.append(rms((StereoNormaliser(model)(test.noisy + 6) - test.clean)[3000:]))
    assert errors[1] < 0.5 < 4 < errors[0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("frames", [1, 200])
def test_one_frame_or_constant_frames_make_a_usable_model(method, frames):
    pair = StereoPair(np.zeros((frames, 3)), np.ones((frames, 3)), phones=np.zeros(frames, int))
    model = train_stereo_model([pair], StereoOptions(method=method, rotations=4))
    np.testing.assert_allclose(StereoNormaliser(model)(pair.noisy), 0, atol=1e-4)
    assert np.isfinite(model.rotations[0].blocks).all()


def test_pairs_are_trimmed_by_two_frames_but_no_more():
    assert len(StereoPair(np.ones((12, 3)), np.ones((10, 3))).trimmed().clean) == 10
    with pytest.raises(UtteranceError, match="10 clean, 13 noisy"):
        StereoPair(np.ones((10, 3)), np.ones((13, 3))).trimmed()


def test_unusable_requests_are_refused(rng):
    pair = replace(simulated_pair(rng, 0), phones=None)
    with pytest.raises(KaldinatError, match="alignments"):
        train_stereo_model([pair], replace(SMALL, method="pd-memlin"))
    with pytest.raises(KaldinatError, match="missing"):
        train_stereo_model([], SMALL)
