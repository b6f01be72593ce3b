from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import periodogram

from kaldinat.corpus.conditions import CorruptionOptions, draw_conditions
from kaldinat.corpus.mixing import speech_power
from kaldinat.corpus.sources import FilterTable, NoiseFolder
from kaldinat.errors import KaldinatError
from kaldinat.formats.text import read_keyed
from kaldinat.jobs.job import JobOptions
from kaldinat.steps.prepare.corrupt import corrupt
from tests.support.data_dirs import write_files

HERTZ = {"hum": 200, "shrill_café_whine": 3000}


@pytest.fixture
def noises(tmp_path):
    """Two tones, one in a subfolder, in stereo, and at another rate than the speech."""
    folder = tmp_path / "my noises"
    (folder / "shrill").mkdir(parents=True)
    soundfile.write(folder / "hum.wav", 0.1 * np.sin(2 * np.pi * 200 * np.arange(8000) / 16000), 16000)
    whine = 0.1 * np.sin(2 * np.pi * 3000 * np.arange(44100) / 44100)
    soundfile.write(folder / "shrill/café whine.flac", np.stack([whine, -whine], axis=1), 44100)
    (folder / "README").write_text("not audio")
    return folder


def audio(data):
    paths = read_keyed(data / "wav.scp")
    return {key: soundfile.read(path, dtype="int16")[0].astype(float) for key, path in paths.items()}


def mixed(data, out, nj=1, **options):
    corrupt(Path(data), out, CorruptionOptions(**options), JobOptions(nj=nj))
    return audio(out)


def test_each_copy_holds_the_noise_and_snr_that_its_tables_name(tiny, run, noises, tmp_path):
    out = tmp_path / "noisy é"
    run("kaldinat", "corrupt", "--noises", noises, "--min-snr=15", "--max-snr=25", "--each-noise", "data", out)
    clean, noisy = audio(tiny / "data"), audio(out)
    tables = {name: read_keyed(out / name) for name in ("utt2env", "utt2snr", "utt2spk", "text")}
    assert list(noisy) == sorted(f"{noise}-{key}" for noise in HERTZ for key in clean)
    for key, samples in noisy.items():
        noise, source = key.split("-", 1)
        added = samples - clean[source]
        snr = 10 * np.log10(speech_power(clean[source], 16000) / np.mean(added**2))
        assert snr == pytest.approx(float(tables["utt2snr"][key]), abs=0.02)
        assert 15 <= snr <= 25
        assert periodogram(added)[1].argmax() * 16000 / len(added) == pytest.approx(HERTZ[noise], abs=2)
        assert tables["utt2env"][key] == noise
        assert tables["utt2spk"][key] == f"{noise}-{read_keyed('data/utt2spk')[source]}"
        assert tables["text"][key] == read_keyed("data/text")[source]


def test_the_seed_alone_decides_the_result(tiny, noises, tmp_path):
    first, split, reseeded = (
        mixed("data", tmp_path / f"{nj}-{seed}", nj, noises=str(noises), seed=seed)
        for nj, seed in ((1, 0), (3, 0), (1, 1))
    )
    assert list(first) == list(read_keyed("data/utt2spk"))
    assert all(np.array_equal(first[key], split[key]) for key in first)
    assert not any(np.array_equal(first[key], reseeded[key]) for key in first)


def test_a_filter_needs_no_noise_and_old_features_are_removed(tiny, tmp_path):
    (tmp_path / "mics").write_bytes(b"\xef\xbb\xbfname\t0\t8000\r\n\r\nquiet -20  -20")
    mixed("data", tmp_path, filters=str(tmp_path / "mics"))
    (tmp_path / "feats.scp").write_text("f2-00 old.ark:6\n")
    filtered = mixed("data", tmp_path, filters=str(tmp_path / "mics"))
    for key, samples in audio(tiny / "data").items():
        np.testing.assert_allclose(filtered[key], samples / 10, atol=0.51)
    assert set(read_keyed(tmp_path / "utt2env").values()) == {"clean+quiet"}
    assert set(read_keyed(tmp_path / "utt2snr").values()) == {"inf"}
    assert not (tmp_path / "feats.scp").exists()


def test_fractions_hold_and_a_speaker_keeps_one_filter():
    options = CorruptionOptions(noisy_fraction=0.75, filtered_fraction=0.5)
    drawn = [next(draw_conditions(f"u{n}", f"s{n // 2}", ["a", "b"], ["x", "y"], options)) for n in range(2000)]
    assert np.mean([each.noise == "a" for each in drawn]) == pytest.approx(0.375, abs=0.04)
    assert np.mean([each.filter == "x" for each in drawn]) == pytest.approx(0.25, abs=0.04)
    assert [each.filter for each in drawn[::2]] == [each.filter for each in drawn[1::2]]


def test_segments_are_cut_and_bad_utterances_named_and_skipped(tiny, noises, tmp_path, run):
    data = tmp_path / "data"
    data.mkdir()
    soundfile.write(data / "silent.wav", np.zeros(8000), 16000)
    (data / "wav.scp").write_text(f"speech cat data/wav/f2-00.wav |\nsilent {data}/silent.wav\n")
    (data / "segments").write_text("../good speech 0.25 0.75\nquiet silent 0 -1\ngone speech 90 91\n")
    log = run("kaldinat", "corrupt", "--noises", noises, "--nj=3", data, tmp_path / "out").stderr
    assert {key: len(samples) for key, samples in audio(tmp_path / "out").items()} == {"../good": 8000}
    assert len(list((tmp_path / "out/wav").iterdir())) == 1
    assert "Skipping utterance quiet" in log and "Skipping utterance gone" in log


def test_the_source_audio_is_never_overwritten(tiny, noises, tmp_path):
    before = mixed("data", tmp_path / "once", noises=str(noises))
    (tmp_path / "subset").mkdir()
    (tmp_path / "subset/wav.scp").write_text((tmp_path / "once/wav.scp").read_text())
    for source in ("once", "subset"):
        with pytest.raises(KaldinatError, match="give a new directory"):
            mixed(tmp_path / source, tmp_path / "once", noises=str(noises))
    np.testing.assert_equal(audio(tmp_path / "once"), before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give --noises"),
        ({"noises": "lang"}, "no noise in lang"),
        ({"noises": "data", "min_snr": 25}, "no range"),
        ({"noises": "data", "noisy_fraction": 75}, "above 1"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tiny, tmp_path, options, message):
    with pytest.raises(KaldinatError, match=message):
        mixed("data", tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name 0 8000", "has no filter"),
        ("name 8000 0\na 1 2", "line 1: .* rising"),
        ("name 0 8000\na 1", "line 2: .* 2 gains"),
        ("name 0 8000\na 1 2\na 1 3", "line 3: give a new name"),
        ("name 0 8000\n\na 1 nan", "line 3: expected numbers"),
    ],
)
def test_a_bad_filter_table_is_refused_by_line(tmp_path, table, message):
    (tmp_path / "filters").write_text(table)
    with pytest.raises(KaldinatError, match=message):
        FilterTable(tmp_path / "filters")


def test_two_noises_cannot_share_a_name(noises):
    (noises / "hum.flac").touch()
    with pytest.raises(KaldinatError, match="both the noise hum"):
        NoiseFolder(noises)


@pytest.mark.parametrize(
    "table",
    [
        'filter,0,8000,\r\n"old mic",-0.5,-20,\r\n,,,\r\n',
        ";0;8000\nold mic;−0,5;−20\n",
        "a b\t0\t8000\nold mic\t-0,5\t-20",
    ],
)
def test_filters_as_a_spreadsheet_saves_them(tmp_path, table):
    write_files(tmp_path, {"plain": "filter 0 8000\nold_mic -0.5 -20\n", "saved": table})
    plain, saved = (FilterTable(tmp_path / name).taps("old_mic", 16000) for name in ("plain", "saved"))
    assert np.array_equal(plain, saved)


@pytest.fixture
def rooms(tmp_path):
    """Each is an echo at half the level, after a delay before the direct sound."""
    (folder := tmp_path / "RIRS").mkdir()
    for name, lag in ("near", 160), ("far", 800):
        soundfile.write(folder / f"{name}.wav", np.bincount([40, 40 + lag], [0.8, 0.4]), 16000, "FLOAT")
    return folder


@pytest.mark.parametrize("listed", [False, True])
def test_a_room_adds_its_echo_and_no_delay(tiny, tmp_path, rooms, listed):
    lines = "--rir-id far --room-id 1 --probability 1 RIRS/far.wav\n--rir-id near --room-id 1 RIRS/near.wav\n"
    place = write_files(rooms, {"rir_list": lines}) / "rir_list" if listed else rooms
    wet, names = mixed("data", tmp_path / "out", rooms=str(place)), read_keyed(tmp_path / "out/utt2env")
    assert set(names.values()) == ({"clean+far"} if listed else {"clean+far", "clean+near"})
    for key, dry in audio(tiny / "data").items():
        lag = 800 if names[key].endswith("far") else 160
        expected = dry + 0.5 * np.append(np.zeros(lag), dry[:-lag])
        np.testing.assert_allclose(wet[key], expected * np.linalg.norm(dry) / np.linalg.norm(expected), atol=1)


def test_the_originals_can_be_kept_beside_their_copies(tiny, tmp_path, rooms):
    both = mixed("data", tmp_path / "out", rooms=str(rooms), keep_original=True, reverberant_fraction=0.5)
    clean = audio(tiny / "data")
    assert all(np.array_equal(both[key], samples) for key, samples in clean.items())
    assert set() < both.keys() - clean.keys() < {f"mixed-{key}" for key in clean}


def test_noises_take_turns(tiny, tmp_path, noises):
    noisy = mixed("data", tmp_path / "out", noises=str(noises), noise_turns=2)
    for key, dry in audio(tiny / "data").items():
        first, _, last = np.array_split(noisy[key] - dry, 3)
        peaks = [round(np.abs(np.fft.rfft(part)).argmax() * 16000 / len(part), -2) for part in (first, last)]
        assert sorted(peaks) == [200, 3000]


def test_a_faulty_list_of_rooms_is_explained(tiny, tmp_path):
    with pytest.raises(KaldinatError, match="line 1: write --rir-id"):
        mixed("data", tmp_path / "out", rooms=str(write_files(tmp_path, {"list": "a.wav\n"}) / "list"))
