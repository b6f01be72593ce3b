import numpy as np
import pytest
import soundfile

import kaldinat
from kaldinat.compensation.dropouts import fill_dropouts
from kaldinat.compensation.mismatch import Mismatch

MISMATCH = Mismatch(kaldinat.CepstralBasis.from_options(kaldinat.MfccOptions()), 1.0)


def features(samples, dither):
    return kaldinat.add_deltas(kaldinat.compute_mfcc(samples, kaldinat.MfccOptions(dither=dither)))


@pytest.mark.parametrize("dither", [0.0, 1.0])
def test_padding_is_not_taken_for_the_noise(tiny, rng, dither):
    speech = soundfile.read("data/wav/m1-00.wav", dtype="int16")[0]
    noisy = speech + rng.normal(0, 700, len(speech))
    model, graph = (
        kaldinat.CompensatedModel(kaldinat.read_model("gmm/final.mdl")),
        kaldinat.read_fst("gmm/graph/HCLG.fst"),
    )
    bare, padded = (model.decode(graph, features(np.pad(noisy, size), dither)) for size in (0, 8000))
    assert padded.words.tolist() == bare.words.tolist() == [2, 3]
    levels = [MISMATCH.level(found.distortion.noise_mean[:13]) for found in (bare, padded)]
    assert abs(levels[0] - levels[1]) < 1  # the padding is over 10 nepers lower


def test_clean_and_evenly_noisy_speech_are_left_alone(tiny, rng):
    speech = soundfile.read("data/wav/m1-00.wav", dtype="int16")[0]
    gated = np.pad(rng.normal(0, 1, 8000) * np.exp(8 * np.hanning(8000) ** 0.5), 8000)  # no floor but the silence
    for samples in (gated, speech + rng.normal(0, 300, len(speech)), np.zeros(9000), np.ones(400)):
        feats = features(samples, 1.0)
        assert fill_dropouts(feats, MISMATCH) is feats


def test_the_weak_end_of_a_clean_word_is_not_taken_for_a_noise(rng):
    word = rng.normal(0, 1, 8000) * np.repeat([3000, 100], 4000)
    feats = features(np.pad(word, 4000), 1.0)
    assert fill_dropouts(feats, MISMATCH) is feats
