"""Dereverberation and noise tracking on the tiny system's speech, in simulated rooms and noise whose truth is known."""

import numpy as np
import pytest

import kaldinat
from kaldinat.corpus.mixing import reverberate
from kaldinat.features.front_end import FrontEnd
from kaldinat.recognition.pipeline import Recogniser
from tests.support.data_dirs import KEYS, tiny_samples
from tests.support.projected import PROJECTION, projected_model
from tests.support.recognisers import FRONT_END, heard, tiny_recogniser

SPEECH = np.concatenate([tiny_samples(key) for key in KEYS * 2]).astype(float)


def in_noise(speech, noise=30.0):
    return heard(speech + noise * np.random.default_rng(1).normal(size=len(speech)))


def in_room(t60):
    time = np.arange(16000) / 16000
    tail = np.random.default_rng(2).normal(size=len(time)) * 10 ** (-3 * time / t60) * (time > 0.005)
    return reverberate(SPEECH, (time == 0) + tail / np.linalg.norm(tail))


def distance(first, second):
    return np.var(first.cepstra - second.cepstra, axis=0).sum()


@pytest.mark.parametrize("noise", [0, 30, 1000])
def test_dry_speech_in_steady_noise_is_left_exactly_as_it_is(noise):
    features = in_noise(SPEECH, noise)
    assert tiny_recogniser("dereverberation,noise-tracking").prepared(features) is features


def test_reverberation_is_measured_and_lessened():
    dry = in_noise(SPEECH)
    found = []
    for t60 in 0.3, 0.7:
        wet = in_noise(in_room(t60))
        prepared = tiny_recogniser("dereverberation").prepared(wet)
        assert distance(prepared, dry) < 0.9 * distance(wet, dry)
        found.append(prepared.t60)
    assert found[0] < found[1] and found == pytest.approx([0.3, 0.7], rel=0.5)


def test_a_rise_of_the_noise_is_taken_out_where_it_is():
    is_loud = np.arange(len(SPEECH)) > len(SPEECH) // 2
    calm = in_noise(SPEECH).cepstra
    changing = in_noise(SPEECH, np.where(is_loud, 400, 30))
    tracked = tiny_recogniser("noise-tracking").prepared(changing).cepstra
    half = len(calm) // 2
    np.testing.assert_array_equal(tracked[: half - 130], changing.cepstra[: half - 130])
    assert np.abs(tracked - calm)[half:, 0].mean() < 0.6 * np.abs(changing.cepstra - calm)[half:, 0].mean()


@pytest.mark.parametrize(
    "options", [{"compensation": "none"}, {"safeguards": "none"}, {"dereverberate": False, "track_noise": False}]
)
def test_each_option_turns_them_off(options):
    wet = in_noise(in_room(0.5))
    assert tiny_recogniser(**options).prepared(wet) is wet


def test_all_parts_of_the_features_change_as_their_cepstra_do():
    statics = in_noise(in_room(0.5)).cepstra
    projected = FrontEnd(kaldinat.MfccOptions(), projection=PROJECTION)
    for front_end, recogniser in (
        (FRONT_END, tiny_recogniser()),
        (projected, Recogniser.of(projected_model(), projected, kaldinat.CompensationOptions())),
    ):
        prepared = recogniser.prepared(front_end(statics))
        assert "dereverberation" in prepared.safeguards
        np.testing.assert_allclose(prepared.streams, front_end(prepared.cepstra).streams, atol=1e-3)
        np.testing.assert_allclose(prepared.scored, front_end(prepared.cepstra).scored, atol=1e-2)
