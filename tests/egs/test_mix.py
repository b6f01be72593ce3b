"""The recipes' mixer, on signals whose mixes can be worked out by hand."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile

from common.mix import main
from common.plan import read_plan
from kaldinat.errors import KaldinatError
from kaldinat.formats.text import read_keyed

EGS = Path(__file__).parents[2] / "egs"
RATE = 16000
HEADER = "set utterance speaker source noises snrs_db offset microphone room"


def tone(hertz, seconds, amplitude=1000):
    return amplitude * np.sin(2 * np.pi * hertz * np.arange(int(seconds * RATE)) / RATE)


def level_db(samples, hertz):
    """Of one tone, against an amplitude of 1000."""
    return 20 * np.log10(2 * abs(np.mean(samples * np.exp(-2j * np.pi * hertz * np.arange(len(samples)) / RATE))) / 1e3)


SPEECH = np.concatenate([tone(2400, 1), np.zeros(RATE)])
RAMP = np.arange(1, 2001)


@pytest.fixture
def mix(tmp_path):
    sounds = {
        "speech/a": SPEECH,
        "noises/low": tone(200, 1),
        "noises/high": tone(5000, 1, 30),
        "noises/ramp": RAMP,
        "rooms/echo": np.bincount([5, 8005], [20000, 10000]),
    }
    for name, samples in sounds.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        soundfile.write(tmp_path / f"{name}.wav", samples.round().astype(np.int16), RATE)
    (tmp_path / "speech/wav.scp").write_text(f"a {tmp_path}/speech/a.wav\n")
    (tmp_path / "speech/text").write_text("a SOME WORDS\n")

    def mixed(cells, name="test_X"):
        (tmp_path / "plan").write_text(f"{HEADER}\n{name} s-1 s {cells}\n")
        main(tmp_path / "plan", tmp_path, tmp_path / "out")
        return soundfile.read(read_keyed(tmp_path / "out" / name / "wav.scp")["s-1"], dtype="int16")[0].astype(float)

    return mixed


def test_a_clean_row_copies_the_speech_and_its_lists(mix, tmp_path):
    np.testing.assert_array_equal(mix("a - - - - -"), SPEECH.round())
    lists = {name: (tmp_path / "out/test_X" / name).read_text() for name in ("text", "spk2utt", "utt2env")}
    assert lists == {"text": "s-1 SOME WORDS\n", "spk2utt": "s s-1\n", "utt2env": "s-1 clean\n"}


def test_the_snr_leaves_out_pauses_unless_the_speech_is_trimmed(mix, tmp_path):
    assert level_db(mix("a low 10 0 - -"), 200) == pytest.approx(-10, abs=0.01)
    (tmp_path / "speech/trimmed").touch()
    assert level_db(mix("a low 10 0 - -"), 200) == pytest.approx(-13.01, abs=0.01)


@pytest.mark.parametrize(("name", "half"), [("train_X", RAMP[:1000]), ("test_X", RAMP[1000:])])
def test_each_kind_of_set_loops_its_own_half_from_the_offset(mix, name, half):
    expected = np.tile(np.roll(half, -300), 32)
    expected = expected * (1000 / 2**0.5) / np.sqrt(np.mean(expected**2.0))
    np.testing.assert_allclose(mix("a ramp 0 300 - -", name) - SPEECH, expected, atol=1.1)


def test_noises_take_turns_each_at_its_snr(mix):
    mixed = mix("a low,high 6,20 0 - -")
    first, middle, last = mixed[:14000], mixed[15840:16160], mixed[18000:]
    assert [level_db(first, 200), level_db(last, 5000)] == pytest.approx([-6, -20], abs=0.05)
    assert [level_db(middle, 200), level_db(middle, 5000)] == pytest.approx([-9, -23], abs=0.5)
    assert max(level_db(first, 5000), level_db(last, 200)) < -60


def test_the_microphone_has_its_gain_and_the_snr_follows_it(mix):
    mixed = mix("a low 10 0 mic02 -")[:RATE]  # the table gives mic02 -10.7 dB at 2400 Hz
    assert [level_db(mixed, 2400), level_db(mixed, 200)] == pytest.approx([-10.7, -20.7], abs=0.3)


def test_a_room_adds_its_echo_without_delay_or_gain(mix):
    expected = SPEECH + 0.5 * np.roll(SPEECH, 8000)
    np.testing.assert_allclose(mix("a - - - - echo"), expected * SPEECH.std() / expected.std(), atol=1.1)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("b - - - - -", "needs b, which is not in .*wav.scp"),
        ("a hum 5 0 - -", "needs hum"),
        ("a - - - mic99 -", "needs mic99"),
        ("a - - - - hall", "needs hall"),
        ("a low,high 5 0 - -", "line 2: .*one SNR for each noise"),
        ("a low nan 0 - -", "line 2"),
        ("a low 5", "line 2: give 9 cells"),
        ("a - - - - -\ntest_X s-1 s a - - - - -", "line 3: test_X has s-1 already"),
    ],
)
def test_a_bad_plan_is_named_and_writes_nothing(mix, tmp_path, cells, message):
    with pytest.raises(KaldinatError, match=message):
        mix(cells)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("recipe", "size"), [("an4", 948), ("digits", 1200), ("mini_librispeech", 1243)])
def test_the_plans_pair_their_training_sets_and_keep_the_tests_apart(recipe, size):
    mixes = read_plan(EGS / recipe / "s5/conf/plan.tsv")
    training = Counter((mix.utterance, mix.source) for mix in mixes if mix.set.startswith("train"))
    assert list(training.values()) == [2] * size
    assert not {source for _, source in training} & {mix.source for mix in mixes if mix.set.startswith("test")}
