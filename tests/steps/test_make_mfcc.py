import resource
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

from kaldinat.errors import KaldinatError
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.tables import read_table
from kaldinat.jobs.job import JobOptions
from kaldinat.steps.prepare.make_mfcc import MakeMfccOptions, make_mfcc
from tests.support.data_dirs import KEYS, tiny_data, tiny_matrices, tiny_samples, write_files


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tiny_data(tmp_path / "mes données, $(x)")


def features(data):
    return dict(read_table(data / "feats.scp", MATRIX))


def contents(data):
    return {path: path.read_bytes() for path in data.rglob("*") if path.is_file() and path.parent.name != "log"}


def replace_audio(data, key, location):
    lines = [line for line in (data / "wav.scp").read_text().splitlines() if not line.startswith(key)]
    (data / "wav.scp").write_text("\n".join([*lines, f"{key} {location}"]))


def test_kaldis_features_and_statistics(run, tiny, tmp_path):
    data = tiny_data(tmp_path)
    run("kaldinat", "make-mfcc", "--mfcc-config", "data/mfcc.conf", "--compress=false", data)
    for ours, kaldis, tolerance in (("feats.scp", "tables/mfcc.ark", 1e-3), ("cmvn.scp", "tables/cmvn.ark", 0.1)):
        found, expected = dict(read_table(data / ours, MATRIX)), tiny_matrices(kaldis)
        assert list(found) == list(expected)
        for key in found:
            assert_allclose(found[key], expected[key], atol=tolerance, rtol=1e-5)
    assert (data / "conf/mfcc.conf").read_text() == (tiny / "data/mfcc.conf").read_text()
    assert (data / "utt2num_frames").read_text().startswith("f2-00 96\n")


def test_dither_does_not_depend_on_the_jobs(data):
    make_mfcc(data, jobs=JobOptions(nj=3))
    split = features(data)
    make_mfcc(data, jobs=JobOptions(nj=1))
    np.testing.assert_equal(features(data), split)
    assert list(split) == KEYS
    assert (data / "conf/mfcc.conf").read_text() == "--use-energy=false\n"


def test_the_recipes_config_is_the_default(data, tmp_path):
    write_files(tmp_path / "conf", {"mfcc.conf": "--use-energy=false\n--num_ceps=10\n"})
    make_mfcc(data)
    assert features(data)["f2-00"].shape == (96, 10)


def test_extreme_utterances(data, tmp_path, caplog):
    clipped = np.sign(tiny_samples()) * 32767
    for key, samples in zip(KEYS, (np.zeros(0), np.ones(400), np.zeros(4000), clipped), strict=True):
        soundfile.write(tmp_path / f"{key}.wav", samples.astype(np.int16), 16000)
        replace_audio(data, key, f"{key}.wav")
    make_mfcc(data, jobs=JobOptions(nj=4))
    assert {key: len(feats) for key, feats in features(data).items()} == {"f4-00": 1, "m1-00": 23, "m3-00": 96}
    assert all(np.isfinite(feats).all() for feats in features(data).values())
    assert "Skipped 1 of 4 utterances, first f2-00" in caplog.text


def test_audio_at_another_rate(data, tmp_path):
    soundfile.write("narrow.wav", tiny_samples()[::2], 8000)
    replace_audio(data, "m3-00", "narrow.wav")
    with pytest.raises(KaldinatError, match=r"m3-00 is at 8000 Hz.*16000 Hz.*--sample-frequency=8000"):
        make_mfcc(data)
    assert not (data / "feats.scp").exists()
    write_files(tmp_path, {"up.conf": "--use-energy=false\n--allow-upsample=true\n"})
    make_mfcc(data, MakeMfccOptions(mfcc_config="up.conf"))
    assert len(features(data)["m3-00"]) == 96


@pytest.mark.parametrize(
    ("location", "config", "message"),
    [
        ("exit 4 |", "--use-energy=false", r"Recording m3-00 .* status 4"),
        ("absent.wav", "--use-energy=false", r"Recording m3-00 .*absent\.wav"),
        (None, "--use-energy=false --min-duration=9", "No utterance"),
        (None, "--frame-length=0.01", "out of range"),
    ],
)
def test_a_failure_leaves_the_old_features(data, tmp_path, location, config, message):
    make_mfcc(data)
    if location:
        replace_audio(data, "m3-00", location)
    before = contents(data)
    write_files(tmp_path, {"other.conf": f"--num-ceps=5 {config}"})
    with pytest.raises(KaldinatError, match=message):
        make_mfcc(data, MakeMfccOptions(mfcc_config="other.conf"), JobOptions(nj=2))
    assert contents(data) == before


@pytest.mark.parametrize("room", [1000, 5000])  # too little for the jobs' shared memory, and for the features
def test_a_full_disk(run, data, room):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    before = contents(data)
    assert "free space" in run("kaldinat", "make-mfcc", "--nj=1", data, fails=True, preexec_fn=small_disk).stderr
    assert contents(data) == before


def test_a_signal(data):
    replace_audio(data, "m3-00", "touch reached; exec sleep 60 |")
    before = contents(data)
    with subprocess.Popen(["kaldinat", "make-mfcc", "--nj=1", data], stderr=subprocess.PIPE, text=True) as process:
        while not Path("reached").exists() and process.poll() is None:
            time.sleep(0.02)
        process.terminate()
        assert "Stopped by SIGTERM" in process.communicate()[1]
    assert process.returncode == 143
    assert contents(data) == before


def test_kaldi_accepts_the_directory(kaldi_root, run, tmp_path, monkeypatch):
    monkeypatch.setenv("LC_ALL", "C")
    data = tiny_data(tmp_path / "data")
    (tmp_path / "utils").symlink_to(kaldi_root / "egs/wsj/s5/utils")
    run("kaldinat", "make-mfcc", "--cmd=run.pl", "--nj=2", "data", cwd=tmp_path)
    run("utils/validate_data_dir.sh", "data", cwd=tmp_path)
    run("apply-cmvn", "--utt2spk=ark:utt2spk", "scp:cmvn.scp", "scp:feats.scp", "ark:normalised", cwd=data)
    means = [feats.mean(axis=0) for _, feats in read_table(data / "normalised", MATRIX)]
    assert_allclose(means, np.zeros((4, 13)), atol=1e-4)
