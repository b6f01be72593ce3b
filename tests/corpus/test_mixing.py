import numpy as np
import pytest

from kaldinat.corpus.mixing import add_noise, apply_filter, design_filter, resample, to_int16
from kaldinat.errors import UtteranceError


def tone(hertz, rate=16000):
    return 1000 * np.sin(2 * np.pi * hertz * np.arange(rate) / rate)


def level(samples):
    return 10 * np.log10(np.mean(samples**2))


@pytest.mark.parametrize("pause", [0, 32000])
def test_the_snr_is_that_of_the_speech_without_its_pauses(rng, pause):
    speech = np.concatenate([tone(500), np.zeros(pause)])
    added = add_noise(speech, rng.normal(size=5000), 7.5, 16000) - speech
    assert level(tone(500)) - level(added) == pytest.approx(7.5)


def test_a_short_noise_loops_from_the_offset():
    added = add_noise(np.ones(7), np.array([1.0, 2, 3]), 0, 16000, offset=2) - 1
    np.testing.assert_allclose(added / added[1], [3, 1, 2, 3, 1, 2, 3])


@pytest.mark.parametrize(("speech", "noise"), [([], [1]), ([0, 0], [1]), ([1, 1], [0])])
def test_silence_has_no_snr(speech, noise):
    with pytest.raises(UtteranceError, match="digital silence"):
        add_noise(np.array(speech, float), np.array(noise, float), 10, 16000)


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
@pytest.mark.parametrize(("hertz", "gain"), [(300, -12), (3000, 6)])
def test_a_filter_gives_its_gains_without_delay(rate, hertz, gain):
    filtered = apply_filter(tone(hertz, rate), design_filter([800, 2000, 6000], [-12, 6, 6], rate))
    np.testing.assert_allclose(filtered[400:-400], tone(hertz, rate)[400:-400] * 10 ** (gain / 20), atol=10)


@pytest.mark.parametrize("length", [0, 1, 50])
def test_a_signal_shorter_than_the_filter_keeps_its_length(length):
    assert len(apply_filter(np.ones(length), design_filter([0], [0], 16000))) == length


def test_resampling_keeps_the_pitch():
    np.testing.assert_allclose(resample(tone(440, 44100), 44100, 16000)[100:-100], tone(440)[100:-100], atol=3)


def test_only_a_signal_that_would_clip_is_turned_down():
    assert to_int16(np.array([-65534.0, 100])).tolist() == [-32767, 50]
    assert to_int16(np.array([-1000.4, 99.6])).tolist() == [-1000, 100]
