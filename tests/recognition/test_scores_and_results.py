"""The safeguards that change the scores or the result, each on the fault that it is for."""

from dataclasses import replace

import numpy as np

from kaldinat.log import safeguard_counts
from kaldinat.recognition.safeguards.short_utterance import ShortUtterance
from kaldinat.recognition.safeguards.silence_floor import SilenceFloor
from tests.support.data_dirs import tiny_samples
from tests.support.recognisers import DECODING, MODEL, heard, tiny_recogniser

SPEECH = tiny_samples("m1-00")
WORDS = [2, 3]


def test_the_silence_floor_fits_a_pause_better_than_the_model_and_speech_far_worse(rng):
    features = heard(np.pad(SPEECH, 16000) + rng.normal(0, 500, len(SPEECH) + 32000))
    recogniser = tiny_recogniser("priors")
    result = recogniser.recognise(DECODING, features)
    floor = SilenceFloor(recogniser.safeguards.ubm).search(DECODING, features, result.distortion).silence_floor
    gains = floor - result.path.loglikes
    is_speech = MODEL.transitions.phone_of_id[result.path.alignment] > 1
    assert gains[:90].mean() > 0 and gains[is_speech].mean() < -10
    floored = replace(DECODING, silence_floor=floor).run(recogniser.compensator, features, result.distortion).path
    assert floored.words.tolist() == WORDS and (floored.loglikes[:90] >= floor[:90] - 1e-3).all()


def test_the_speech_test_drops_words_that_are_swells_of_noise_and_keeps_real_ones(rng):
    time = np.arange(48000) / 16000
    swelling = heard(np.convolve(rng.normal(0, 100, len(time)), np.ones(8), "same") * np.exp(np.sin(9 * time)))
    assert len(tiny_recogniser("priors").recognise(DECODING, swelling).path.words)
    safeguard_counts.clear()
    guarded = tiny_recogniser("priors,speech-test")
    assert not len(guarded.recognise(DECODING, swelling).path.words)
    assert guarded.recognise(DECODING, heard(SPEECH + rng.normal(0, 500, len(SPEECH)))).path.words.tolist() == WORDS
    assert safeguard_counts["speech-test"] == 1


def test_the_plain_model_finds_a_short_word_that_was_taken_for_noise():
    recogniser = tiny_recogniser("none", noise_iters=0)
    safeguard = ShortUtterance(recogniser.safeguards.ubm)

    def masked_and_chosen(features):
        masked = replace(DECODING, silence_only=True).run(recogniser.compensator, features, recogniser.start(features))
        assert not len(masked.path.words)
        return masked, safeguard.result(masked, DECODING, features, recogniser)

    assert masked_and_chosen(heard(SPEECH[2000:10000]))[1].path.words.tolist() == WORDS[:1]
    masked, chosen = masked_and_chosen(heard(SPEECH))  # too long to be one trimmed word
    assert chosen is masked
