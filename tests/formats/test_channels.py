"""Recordings as they are wired, and as downloads cut them off."""

from contextlib import suppress

import av
import numpy as np
import pytest
import soundfile

from kaldinat.errors import UtteranceError
from kaldinat.formats import audio_blocks
from kaldinat.formats.channels import read_speech
from tests.support.data_dirs import tiny_samples

SPEECH = tiny_samples("m1-00").astype(float)
HISS = np.random.default_rng(0).normal(size=len(SPEECH))


def read(path, side=None):
    return np.concatenate(list(read_speech(path, side)[1]))


@pytest.mark.parametrize("side", [None, 0, 1])
@pytest.mark.parametrize(
    "channels",
    [
        (SPEECH, -SPEECH),
        (-0.8 * SPEECH + 5 * HISS, SPEECH),
        (0 * SPEECH, SPEECH),
        (SPEECH, 900 + 3 * HISS),
        (2000 * HISS, SPEECH),
        (SPEECH, SPEECH, -SPEECH, -SPEECH, 0 * SPEECH),
    ],
)
def test_the_speech_is_found(tmp_path, channels, side):
    soundfile.write(path := tmp_path / "a.wav", np.transpose(channels) / 32768, 16000)
    mixed = read(path, side)
    assert abs(np.corrcoef(mixed, SPEECH)[0, 1]) > 0.99 and mixed.std() > 0.7 * SPEECH.std()


def test_two_voices_are_mixed_or_kept_apart(tmp_path, caplog):
    other = np.round(SPEECH[::-1] / 5)
    soundfile.write(path := tmp_path / "a.wav", np.c_[SPEECH, other].astype(np.int16), 16000)
    assert np.array_equal(read(path), (SPEECH + other) / 2) and np.array_equal(read(path, 1), other)
    assert not caplog.text


def encode(path, samples):
    if path.suffix[1:].upper() in soundfile.available_formats():
        return soundfile.write(path, samples / 32768, 16000)
    codec = {".m4a": "aac", ".mkv": "aac", ".webm": "libopus", ".wma": "wmav2", ".aac": "aac"}[path.suffix]
    with av.open(str(path), "w", options={"movflags": "faststart"} if path.suffix == ".m4a" else {}) as container:
        stream = container.add_stream(codec, 16000, layout="mono", bit_rate=32000)
        frame = av.AudioFrame.from_ndarray(samples.astype(np.int16)[None], "s16", "mono")
        frame.sample_rate = 16000
        container.mux([*stream.encode(frame), *stream.encode(None)])


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize(
    "suffix", ["wav", "rf64", "w64", "aiff", "au", "caf", "nist", "flac", "ogg", "mp3", "m4a", "mkv", "webm", "wma"]
)
def test_a_file_that_is_cut_off_never_passes_unnoticed(tmp_path, monkeypatch, caplog, suffix, is_long):
    monkeypatch.setattr(audio_blocks, "_SHORT", 1000 if is_long else 1 << 23)
    encode(path := tmp_path / f"a.{suffix}", np.tile(SPEECH, 10))
    assert len(read(path)) > 9.9 * len(SPEECH) and not caplog.text
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with suppress(UtteranceError):
        read(path)
        assert "cut off" in caplog.text
