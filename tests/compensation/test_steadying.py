"""On the tiny system's speech, in simulated rooms and noise whose truth is known."""

import numpy as np
import pytest

import kaldinat
from kaldinat.compensation.steadying import _running_least, _running_mean
from kaldinat.corpus.mixing import reverberate
from kaldinat.directories.system import System
from kaldinat.features.front_end import FrontEnd
from tests.conftest import TINY
from tests.support.data_dirs import KEYS, tiny_samples
from tests.support.projected import PROJECTION, projected_model

SPEECH = np.concatenate([tiny_samples(key) for key in KEYS * 2]).astype(float)
OPTIONS = kaldinat.CompensationOptions()


@pytest.fixture(scope="module")
def steadier():
    return System(TINY / "gmm/final.mdl", None, OPTIONS).steadier


def heard(speech, noise=30.0):
    return kaldinat.compute_mfcc(speech + noise * np.random.default_rng(1).normal(size=len(speech)))


def in_room(t60):
    time = np.arange(16000) / 16000
    tail = np.random.default_rng(2).normal(size=len(time)) * 10 ** (-3 * time / t60) * (time > 0.005)
    return reverberate(SPEECH, (time == 0) + tail / np.linalg.norm(tail))


def distance(first, second):
    return np.std(first - second, axis=0) @ np.std(first - second, axis=0)


@pytest.mark.parametrize("noise", [0, 30, 1000])
def test_dry_speech_in_steady_noise_is_left_exactly_as_it_is(steadier, noise):
    statics = heard(SPEECH, noise)
    steadied, t60 = steadier.statics(statics)
    assert steadied is statics and t60 == 0


def test_reverberation_is_measured_and_lessened(steadier):
    dry, found = heard(SPEECH), []
    for t60 in 0.3, 0.7:
        steadied, estimate = steadier.statics(wet := heard(in_room(t60)))
        assert distance(steadied, dry) < 0.9 * distance(wet, dry)
        found.append(estimate)
    assert found[0] < found[1] and found == pytest.approx([0.3, 0.7], rel=0.5)


def test_a_rise_of_the_noise_is_taken_out_where_it_is(steadier):
    loud = np.arange(len(SPEECH)) > len(SPEECH) // 2
    calm, changing = heard(SPEECH), heard(SPEECH, np.where(loud, 400, 30))
    steadied, half = steadier.statics(changing)[0], len(calm) // 2
    np.testing.assert_array_equal(steadied[: half - 130], changing[: half - 130])
    assert np.abs(steadied - calm)[half:, 0].mean() < 0.6 * np.abs(changing - calm)[half:, 0].mean()


def test_each_option_turns_its_part_off():
    wet = heard(in_room(0.5))
    for options in (
        kaldinat.CompensationOptions("none"),
        kaldinat.CompensationOptions(dereverberate=False, track_noise=False),
    ):
        assert System(TINY / "gmm/final.mdl", None, options).steadier.statics(wet)[0] is wet


def test_finished_features_change_as_their_statics_do(steadier, tmp_path):
    wet = heard(in_room(0.5))
    np.testing.assert_allclose(
        steadier.features(kaldinat.add_deltas(wet)), kaldinat.add_deltas(steadier.statics(wet)[0]), atol=1e-3
    )
    kaldinat.write_model(tmp_path / "lda.mdl", projected_model())
    projected = System(tmp_path / "lda.mdl", None, OPTIONS, projection=PROJECTION).steadier
    front_end = FrontEnd(kaldinat.MfccOptions(), projection=PROJECTION)
    np.testing.assert_allclose(projected.features(front_end(wet)), front_end(projected.statics(wet)[0]), atol=1e-2)


def test_running_windows_are_scipys(rng):
    from scipy.ndimage import minimum_filter1d, uniform_filter1d

    values = rng.normal(size=(80, 3))
    np.testing.assert_array_equal(_running_least(values, 31), minimum_filter1d(values, 31, axis=0))
    np.testing.assert_allclose(_running_mean(values, 5), uniform_filter1d(values, 5, axis=0), atol=1e-6)
