import re
import shutil

import numpy as np
import pytest
import soundfile

from kaldinat.formats.codecs import MATRIX, VECTOR
from kaldinat.formats.tables import TableWriter
from kaldinat.steps.inspect.check import CheckOptions, check
from tests.conftest import TINY
from tests.support.data_dirs import tiny_data, tiny_samples, write_files


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_reported(lines, patterns):
    assert [pattern for pattern in patterns if not any(re.match(pattern, line) for line in lines)] == []


def test_a_sound_system_has_no_findings(run, tmp_path):
    data = tiny_data(tmp_path / "data")
    run("kaldinat", "make-mfcc", data)
    assert run("kaldinat", "check", "--lang", TINY / "lang", "data", TINY / "gmm").stdout == (
        "data: 0 problem(s), 0 note(s)\n"
    )


def test_all_faults_of_lists_and_audio_at_once(run, tmp_path):
    speech = tiny_samples()
    recordings = {"narrow": speech, "stereo": np.c_[speech, speech], "silent": 0 * speech, "short": speech[:99]}
    recordings["clipped"] = np.sign(speech) * 32767
    for key, samples in recordings.items():
        soundfile.write(f"{key}.wav", samples, 8000 if key == "narrow" else 16000)
    keys = [*recordings, "lost"]
    files = {
        "wav.scp": "".join(f"{key} {key}.wav\n" for key in keys) + "pipe exit 3 |\nsilent other.wav\nextra x.wav",
        "utt2spk": "\ufeff" + "".join(f"{key} s\r\n" for key in [*keys, "pipe", "unrecorded"]),
        "text": "narrow zebra\nstereo\n",
    }
    data = write_files(tmp_path / "data", files)
    report = run("kaldinat", "check", "--lang", TINY / "lang", "--limit=3", "data", fails=True).stdout
    patterns = [
        r"problem: data/wav.scp, line 8: the id silent is a duplicate",
        r"problem: data/wav.scp, line 9: extra is not in utt2spk",
        r"problem: The audio of narrow is at 8000 Hz",
        r"problem: Utterance short: it lasts 0.006 s",
        r"problem: Recording lost .*lost.wav",
        r"problem: Recording pipe .*status 3",
        r"problem: Utterance unrecorded: it is not in data/wav.scp",
        r"problem: Utterance clipped: it is not in data/text",
        r"  and 3 more of this kind",
        r"note: data/utt2spk has a byte-order mark, has CR",
        r"note: data/wav.scp has no final newline",
        r"note: data/utt2spk is unsorted",
        r"note: data has no spk2utt",
        r"note: Utterance stereo: it has several channels",
        r"note: Utterance stereo: its transcript is empty",
        r"note: Utterance silent: it is digital silence",
        r"note: Utterance clipped: \d+% of its samples are clipped",
        r"note: Utterance narrow: the word zebra is not in",
        r"data: 13 problem",
    ]
    assert_reported(report.splitlines(), patterns)
    assert sorted(path.name for path in data.iterdir()) == sorted(files)


def test_all_faults_of_features_and_model_at_once(tmp_path):
    feats = {"f2-00": np.ones((1, 13)), "f4-00": np.full((9, 13), np.nan), "m1-00": np.ones((50, 39)), "m3-00": [[]]}
    with TableWriter("ark,scp:m.ark,m.scp", MATRIX) as writer:
        for key, value in feats.items():
            writer.write(key, value)
    with TableWriter("ark,scp:v.ark,v.scp", VECTOR) as writer:
        writer.write("vector", np.ones(13))
    scripts = (tmp_path / "m.scp").read_text() + (tmp_path / "v.scp").read_text()
    data = write_files(tmp_path / "data", {"feats.scp": scripts})
    exp = shutil.copytree(TINY / "gmm", tmp_path / "exp")
    shutil.copy(exp / "mono.tree", exp / "tree")
    write_files(exp, {"delta_opts": "--delta-order=1", "mfcc.conf": "--use-energy=false --num-mel-bins=30"})
    write_files(data / "conf", {"mfcc.conf": "--dither=0"})
    patterns = [
        r"problem: Utterance f4-00: its features are not finite",
        r"problem: Utterance m1-00: it has 39 cepstra",
        r"problem: Utterance m3-00: its features are empty",
        r"problem: Cannot read entry vector .* found a vector",
        r"problem: .*mfcc.conf differs .* in --use-energy, --num-mel-bins",
        r"problem: .*final.mdl has dimension 39, not 2 streams of 13",
        r"problem: .*tree and final.mdl differ",
        r"problem: Utterance f2-00: it has 1 frames but an alignment of 96",
        r"note: Utterance f2-00: it has 1 frame",
    ]
    assert_reported(list(check(data, exp, CheckOptions()).lines()), patterns)
