"""The safeguards that change the scores or the result, each on the fault that it is for."""

from dataclasses import replace

import numpy as np

from kaldinat.log import safeguard_counts
from kaldinat.recognition.safeguards.short_utterance import ShortUtterance
from kaldinat.recognition.safeguards.speech_test import SpeechTest
from tests.support.data_dirs import tiny_samples
from tests.support.recognisers import DECODING, heard, tiny_recogniser

SPEECH = tiny_samples("m1-00")
WORDS = [2, 3]


def words(safeguards, samples):
    return tiny_recogniser(safeguards).recognise(DECODING, heard(samples)).path.words.tolist()


def in_three_seconds_of(noise):
    return noise + np.pad(SPEECH, (16000, len(noise) - 16000 - len(SPEECH)))


def test_the_silence_floor_keeps_swells_of_noise_in_the_pauses_from_becoming_words():
    noise = np.random.default_rng(1).normal(size=48000) * np.exp(2 * np.sin(15 * np.arange(48000) / 16000))
    samples = in_three_seconds_of(500 * noise / noise.std())
    assert len(words("priors", samples)) > len(WORDS)
    assert words("priors,silence-floor", samples) == WORDS


def test_the_speech_test_drops_words_that_are_noise_and_keeps_real_ones():
    noise = np.random.default_rng(1).normal(0, 500, 48000)
    assert words("priors", noise)
    safeguard_counts.clear()
    assert words("priors,speech-test", noise) == []
    assert words("priors,speech-test", in_three_seconds_of(noise)) == WORDS
    assert safeguard_counts["speech-test"] == 1


def test_as_words_score_worse_they_yield_to_the_plain_model_and_then_to_silence():
    recogniser = tiny_recogniser("priors,silence-floor")
    safeguard = SpeechTest(recogniser.safeguards.ubm)
    features = heard(in_three_seconds_of(np.random.default_rng(1).normal(0, 30, 48000)))
    result = recogniser.recognise(DECODING, features)

    five = (*WORDS, 2, 2, 2)
    plain = tuple(DECODING.run(recogniser.compensator, features, recogniser.undistorted).path.words)

    def chosen(loss):
        path = replace(result.path, words=np.array(five), loglikes=result.path.loglikes - loss)
        return tuple(safeguard.result(replace(result, path=path), DECODING, features, recogniser).path.words)

    assert [*dict.fromkeys(map(chosen, np.arange(0, 15, 0.1)))] == [five, plain, ()]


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
