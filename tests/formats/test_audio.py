import shutil

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from kaldinat.directories.audio import UtteranceAudio
from kaldinat.directories.data import DataDir
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.audio import read_audio
from tests.support.data_dirs import tiny_samples, write_files

SAMPLES = tiny_samples()


@pytest.fixture
def wav(tmp_path):
    soundfile.write(tmp_path / "a.wav", SAMPLES, 16000)
    return tmp_path / "a.wav"


def assert_is_the_speech(name):
    audio = read_audio(name)
    assert audio.rate == 16000
    assert_array_equal(audio.samples, SAMPLES[:, None])


@pytest.mark.parametrize(
    "kind", ["WAV PCM_16", "WAV PCM_24", "WAV PCM_32", "WAV FLOAT", "WAVEX PCM_24", "FLAC PCM_24", "NIST PCM_16"]
)
def test_formats_give_the_same_samples_and_show_a_cut(tmp_path, kind):
    container, subtype = kind.split()
    path = tmp_path / "audio"
    soundfile.write(path, SAMPLES / 32768, 16000, subtype, format=container)
    assert_is_the_speech(path)
    assert_is_the_speech(f"cat {path} |")
    path.write_bytes(path.read_bytes()[:-8000])
    with pytest.raises(KaldinatError, match=r"cut off|is whole"):
        read_audio(path)


@pytest.mark.parametrize("stated", [0, 100, 1 << 20, 0x7FFFF000, 0xFFFFFFFF])
def test_a_false_length_in_a_pipe(wav, stated):
    content = wav.read_bytes()
    length = stated.to_bytes(4, "little")
    wav.write_bytes(content[:4] + length + content[8:40] + length + content[44:])
    assert_is_the_speech(f"cat {wav} |")
    if stated not in (100, 1 << 20):  # a stream that was saved
        assert_is_the_speech(wav)


def test_a_chunk_after_the_samples_is_not_audio(wav):
    wav.write_bytes(wav.read_bytes() + b"iXML\4\0\0\0<a/>")
    assert_is_the_speech(wav)
    assert_is_the_speech(f"cat {wav} |")


@pytest.mark.skipif(not shutil.which("sox"), reason="needs sox")
@pytest.mark.parametrize("kind", ["wav", "flac", "sph"])
def test_real_sox_pipes(wav, kind):
    assert_is_the_speech(f"sox {wav} -t raw - | sox -V1 -t raw -r 16000 -e signed -b 16 - -t {kind} - | cat |")


def test_audio_that_cannot_be_used(wav):
    soundfile.write(wav, SAMPLES.astype(float), 16000, "FLOAT")
    with pytest.raises(KaldinatError, match="between -1 and 1"):
        read_audio(wav)
    soundfile.write(wav, [0, np.nan], 16000, "FLOAT")
    with pytest.raises(UtteranceError, match="not finite"):
        read_audio(wav)
    for content, message in [(b"NIST_1A\n pcm,embedded-shorten-v2.00", "sph2pipe"), (b"", "as audio")]:
        wav.write_bytes(content)
        with pytest.raises(KaldinatError, match=message):
            read_audio(wav)


@pytest.mark.parametrize("quote", ["", '"'])
def test_paths_with_spaces_and_accents(tmp_path, wav, quote):
    path = wav.rename(tmp_path / "séance  d'été $HOME;.wav")
    data = DataDir(write_files(tmp_path, {"wav.scp": f"a {quote}{path}{quote}\n"}))
    assert_array_equal(UtteranceAudio(data)("a")[0], SAMPLES)


def test_segments_and_channels(tmp_path, wav, caplog):
    soundfile.write(wav, np.c_[SAMPLES, SAMPLES[::-1]], 16000)
    segments = "a r 0.1 0.25\nrest r 0.5 -1\nover r 0.5 1.2\nright r 0 -1 1\nlate r 0.5 9\nthird r 0 1 2\nlost q 0 1\n"
    data = DataDir(write_files(tmp_path, {"wav.scp": f"r {wav}\n", "segments": segments}))
    audio = UtteranceAudio(data)
    parts = {"a": SAMPLES[1600:4000], "rest": SAMPLES[8000:], "over": SAMPLES[8000:], "right": SAMPLES[::-1]}
    for key, part in parts.items():
        assert_array_equal(audio(key)[0], part)
    assert caplog.text.count("2 channels") == 1
    assert_array_equal(UtteranceAudio(data, channel=1)("rest")[0], SAMPLES[::-1][8000:])
    for key, message in {"late": "beyond the end", "third": "no channel 2", "lost": "for q", "x": "not in"}.items():
        with pytest.raises(UtteranceError, match=message):
            audio(key)


@pytest.mark.parametrize("container", ["MP3", "AIFF", "AU", "W64", "RF64"])
def test_half_a_file_is_refused(tmp_path, container):
    soundfile.write(path := tmp_path / "audio", np.tile(SAMPLES, 4) / 32768, 16000, format=container)
    assert len(read_audio(path).samples) == 4 * len(SAMPLES)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(KaldinatError, match="cut off"):
        read_audio(path)


def test_an_ogg_stream_without_its_end_is_warned_of(tmp_path, caplog):
    soundfile.write(path := tmp_path / "audio.ogg", np.tile(SAMPLES, 8) / 32768, 16000)
    read_audio(path)
    assert not caplog.text
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    read_audio(path)
    assert "cut off" in caplog.text


def test_a_header_that_overstates_a_little_is_read_with_a_warning(wav, caplog):
    wav.write_bytes(wav.read_bytes()[:-4])
    assert np.array_equal(read_audio(wav).samples[:, 0], SAMPLES[:-2])
    assert "a little less" in caplog.text


def test_an_entry_of_an_archive_is_read_to_its_own_end(wav, tmp_path, monkeypatch):
    monkeypatch.setattr("kaldinat.formats.audio.MAX_ARRAY_BYTES", 3 * wav.stat().st_size)
    (tmp_path / "wav.ark").write_bytes(10 * (b"a " + wav.read_bytes()))
    assert_is_the_speech(f"{tmp_path}/wav.ark:2")
