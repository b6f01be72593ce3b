import re
import sys

import pytest

from kaldinat.directories.data import DataDir
from kaldinat.errors import KaldinatError
from kaldinat.steps.inspect.demo import demo


def test_a_small_demo_runs_over_an_unfinished_one(run, tmp_path):
    folder = tmp_path / "my démo"
    (folder / "exp/mono/.staging").mkdir(parents=True)
    (folder / "SYNTHETIC.txt").touch()
    output = run("kaldinat", "demo", "--utterances=6", folder, cwd=tmp_path).stdout
    assert "SYNTHETIC" in output.splitlines()[0]
    plain, vts, nat = (float(rate) for rate in re.findall(r"  With.*%WER (\S+)", output))
    assert max(vts, nat) < 0.75 * plain
    assert "<html" in (folder / "report.html").read_text()
    train, test = (DataDir(folder / "data" / name).spk2utt for name in ("train_clean", "test_clean"))
    assert not train.keys() & test.keys()


def test_other_files_are_left_alone(run, tmp_path):
    (tmp_path / "data").mkdir()
    assert "did not make" in run("kaldinat", "demo", tmp_path, fails=True).stderr
    assert [path.name for path in tmp_path.rglob("*")] == ["data"]


def test_a_missing_synthesiser_is_explained(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "espeakng_loader", None)
    with pytest.raises(KaldinatError, match="demo extra"):
        demo(tmp_path / "demo")
    assert not (tmp_path / "demo").exists()
