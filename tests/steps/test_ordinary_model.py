"""What Kaldi's programs find in a NAT system, and what our steps find there."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from kaldinat.errors import KaldinatError
from kaldinat.formats.models.acoustic import read_model, read_ordinary_model
from tests.conftest import TINY
from tests.support.data_dirs import noisy_data

SAT = "train-sat --nj=2 --num-iters=5 --max-iter-inc=2 --fmllr-iters=1 --realign-iters=2 --nat-iters=3 40 60"


@pytest.fixture(scope="module")
def systems(tmp_path_factory, run):
    """The same SAT system on noisy speech twice: `both` with an ordinary model, and `alone` without."""
    folder = tmp_path_factory.mktemp("ordinary")
    for name in "lang", "gmm":
        shutil.copytree(TINY / name, folder / name)
    shutil.copy(TINY / "lang/phones.txt", folder / "gmm")
    (folder / "lang/phones/extra_questions.int").touch()
    noisy_data(folder / "data")
    lines = ["make-mfcc data", "align data lang gmm ali"]
    for name, wanted in ("both", "true"), ("alone", "false"):
        lines += [f"{SAT} --ordinary-model={wanted} data lang ali {name}", f"make-graph lang {name} {name}/graph"]
        lines += [f"align --nj=2 data lang {name} {name}/ali", f"decode --nj=2 {name}/graph data {name}/decode"]
    for line in lines:
        run("kaldinat", *line.split(), cwd=folder)
    return folder


def kaldis_loglike(run, model, transforms=None):
    """Per frame, of NAT's alignments, with the transforms' determinants."""
    feats = "ark:add-deltas scp:data/feats.scp ark:- |"
    if transforms:
        feats += f" transform-feats --utt2spk=ark:data/utt2spk 'ark:cat {transforms}.[12] |' ark:- ark:- |"
    log = run("gmm-acc-stats-ali", model, feats, "ark:gunzip -c both/ali.*.gz |", "/dev/null").stderr
    assert "Done 32 files, 0 with errors" in log
    return sum(map(float, re.findall(r"(?:\(Gaussian only\) = |average logdet is )(\S+)", log)))


def test_kaldi_reads_a_model_that_fits_the_noisy_speech(systems, kaldi, run, monkeypatch):
    monkeypatch.chdir(systems)
    unadapted = kaldis_loglike(run, "both/final.alimdl")
    assert unadapted > kaldis_loglike(run, "alone/final.alimdl") + 3
    assert (
        kaldis_loglike(run, "both/final.mdl", "both/trans") > kaldis_loglike(run, "alone/final.mdl", "alone/trans") + 3
    )


@pytest.mark.parametrize("folder", ["both", "both/ali", "both/decode"])
def test_the_transforms_that_kaldi_finds_are_that_models(systems, kaldi, run, monkeypatch, folder):
    monkeypatch.chdir(systems)
    own, nats = (kaldis_loglike(run, "both/final.mdl", f"{folder}/{name}") for name in ("trans", "nat_trans"))
    assert own > nats + 0.5
    assert own > kaldis_loglike(run, "both/final.alimdl")


def test_our_steps_give_what_they_give_without_it(systems, run, monkeypatch):
    monkeypatch.chdir(systems)
    assert read_ordinary_model("alone/final.mdl") is None
    for name in "final.mdl", "final.alimdl":
        assert np.array_equal(read_model(f"both/{name}").pdfs.means, read_model(f"alone/{name}").pdfs.means)
    for name in "both", "alone":
        run("kaldinat", "decode", f"--transform-dir={name}/decode", f"{name}/graph", "data", f"{name}/again")
    for name in "nat_trans.1", "ali/nat_trans.2", "decode/nat_trans.1", "decode/noise.1.ark", "again/noise.1.ark":
        assert (
            Path("both", name).read_bytes()
            == Path("alone", name.removeprefix("nat_").replace("/nat_", "/")).read_bytes()
        )


@pytest.mark.parametrize("step", ["train-nat", "train-nat-mmi"])
def test_training_on_gives_a_new_one(systems, run, monkeypatch, step):
    monkeypatch.chdir(systems)
    run("kaldinat", step, "--num-iters=1", "--ordinary-model=true", "--nj=1", "data", "lang", "both", step)
    assert all(read_ordinary_model(f"{step}/{name}") for name in ("final.mdl", "final.alimdl"))
    assert {path.name for path in Path(step).glob("*trans.*")} == {"trans.1", "nat_trans.1"}


def test_a_newer_or_a_cut_file_is_refused(systems, tmp_path):
    whole = (systems / "both/final.mdl").read_bytes()
    newer = whole.replace(b"<PseudoCleanGmms> \x04\x01", b"<PseudoCleanGmms> \x04\x02")
    for content, message in (newer, "newer kaldinat"), (whole[:-100], "cut off"):
        (tmp_path / "final.mdl").write_bytes(content)
        with pytest.raises(KaldinatError, match=message):
            read_model(tmp_path / "final.mdl")
