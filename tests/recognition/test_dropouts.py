import numpy as np
import pytest

from tests.support.data_dirs import tiny_samples
from tests.support.recognisers import DECODING, heard, tiny_recogniser

SPEECH = tiny_samples("m1-00")


@pytest.mark.parametrize("dither", [0.0, 1.0])
def test_padding_is_not_taken_for_the_noise(rng, dither):
    noisy = SPEECH + rng.normal(0, 700, len(SPEECH))

    def decoded(padding, safeguards):
        recogniser = tiny_recogniser(safeguards)
        result = recogniser.recognise(DECODING, recogniser.prepared(heard(np.pad(noisy, padding), dither)))
        return result.path.words.tolist(), recogniser.compensator.mismatch.level(result.distortion.noise_mean[:13])

    words, level = decoded(0, "all")
    assert words == [2, 3]
    assert decoded(8000, "all") == (words, pytest.approx(level, abs=4))
    assert decoded(8000, "priors")[1] < level - 30  # dB


def test_clean_and_evenly_noisy_speech_are_left_alone(rng):
    gated = np.pad(rng.normal(0, 1, 8000) * np.exp(8 * np.hanning(8000) ** 0.5), 8000)  # no floor but the silence
    for samples in (gated, SPEECH + rng.normal(0, 300, len(SPEECH)), np.zeros(9000), np.ones(400)):
        features = heard(samples)
        assert tiny_recogniser("dropouts").prepared(features) is features


def test_the_weak_end_of_a_clean_word_is_not_taken_for_a_noise(rng):
    word = rng.normal(0, 1, 8000) * np.repeat([3000, 100], 4000)
    features = heard(np.pad(word, 4000))
    assert tiny_recogniser("dropouts").prepared(features) is features
