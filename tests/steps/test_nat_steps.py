"""train-nat, train-nat-mmi, align and decode on Kaldi's tiny system, with noise added to its speech."""

import json
import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

from kaldinat.formats.codecs import INT_VECTOR, MATRIX
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.tables import read_table
from tests.conftest import TINY
from tests.support.alignments import assert_kaldis_alignments

LANG, SOURCE = TINY / "lang", TINY / "gmm"
QUICK = ("--num-iters=3", "--realign-iters=1", "--min-gaussian-occupancy=1", "--remove-low-count-gaussians=false")


@pytest.fixture(scope="module")
def work(tmp_path_factory, run):
    """Holds the data directories clean and noisy, the graph, and the trained exp/nat."""
    work, rng = tmp_path_factory.mktemp("steps"), np.random.default_rng(0)
    for name, level in (("clean", 0), ("noisy", 1000)):
        data = shutil.copytree(TINY / "data", work / name)
        lines = []
        for path in sorted((data / "wav").iterdir()):
            samples, rate = soundfile.read(path, dtype="int16")
            soundfile.write(
                path, (samples + rng.normal(0, level, len(samples))).clip(-32768, 32767).astype("int16"), rate
            )
            lines.append(f"{path.stem} {path}\n")
        (data / "wav.scp").write_text("".join(lines))
        run("kaldinat", "make-mfcc", "--compress=false", f"--mfcc-config={data}/mfcc.conf", data)
    shutil.copy(LANG / "words.txt", shutil.copytree(SOURCE / "graph", work / "graph"))
    source = shutil.copytree(SOURCE, work / "source")
    (source / "phones.txt").unlink()  # in tiny/gmm it is the output of ali-to-phones
    run("kaldinat", "train-nat", *QUICK, "--nj=2", work / "noisy", LANG, source, work / "exp/nat")
    return work


def train(run, work, exp, *flags, **options):
    return run("kaldinat", "train-nat", *QUICK, *flags, work / "noisy", LANG, work / "source", exp, **options)


def criterion(exp):
    return np.loadtxt(exp / "train_log.tsv", skiprows=1)[:, 1]


def tables(folder, pattern, codec):
    return {key: value for path in sorted(folder.glob(pattern)) for key, value in read_table(path, codec)}


def test_training_raises_the_likelihood_and_leaves_a_kaldi_directory(work):
    exp = work / "exp/nat"
    assert (np.diff(criterion(exp)) > 0).all()
    names = {
        "final.mdl",
        "final.occs",
        "tree",
        "cmvn_opts",
        "num_jobs",
        "ali.1.gz",
        "ali.2.gz",
        "mfcc.conf",
        "nat.json",
    }
    assert names <= {path.name for path in exp.iterdir()}
    assert not (exp / "work").exists()
    assert list(tables(exp, "ali.*.gz", INT_VECTOR)) == list(tables(exp, "noise.*.ark", MATRIX))


@pytest.mark.parametrize("flags", [(), ("--adapt=speaker",)])
def test_the_number_of_jobs_changes_only_rounding(run, work, tmp_path, flags):
    for count in (1, 3):
        train(run, work, tmp_path / str(count), f"--nj={count}", *flags)
    one, three = (read_model(tmp_path / name / "final.mdl").pdfs for name in "13")
    assert_allclose(one.means, three.means, atol=0.02)
    assert_allclose(one.variances, three.variances, rtol=0.01)


@pytest.mark.parametrize("moment", ["work/0", "work/1/model.mdl", "work/2", "work/3/model.mdl"])
def test_a_killed_run_resumes_to_the_same_model(run, work, tmp_path, moment):
    command = ["kaldinat", "train-nat", *QUICK, "--nj=2", work / "noisy", LANG, work / "source", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True) as process:
        while process.poll() is None and not (tmp_path / moment).exists():
            time.sleep(0.001)
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
    if moment == "work/2" and (tmp_path / "work").exists():
        assert "other inputs or options" in train(run, work, tmp_path, "--stage=1", "--alpha=0.25", fails=True).stderr
    train(run, work, tmp_path, "--nj=2", "--stage=99")
    assert (tmp_path / "final.mdl").read_bytes() == (work / "exp/nat/final.mdl").read_bytes()


def test_the_model_can_grow(run, work, tmp_path):
    shutil.copytree(work / "source", tmp_path / "small")
    run(
        "gmm-nat-est",
        "--mix-down=48",
        "--update-flags=",
        SOURCE / "final.mdl",
        SOURCE / "0.acc",
        tmp_path / "small/final.mdl",
    )
    run("kaldinat", "train-nat", *QUICK, "--totgauss=50", work / "noisy", LANG, tmp_path / "small", tmp_path / "exp")
    assert read_model(tmp_path / "small/final.mdl").pdfs.num_gaussians == 48
    assert read_model(tmp_path / "exp/final.mdl").pdfs.num_gaussians == 50


def test_compensation_removes_the_errors_that_noise_causes(run, work, tmp_path):
    def errors(name, *flags):
        output = run("kaldinat", "decode", *flags, work / "graph", work / "noisy", tmp_path / name).stdout
        return float(output.split()[1])

    source = f"--model={work}/source/final.mdl"
    assert errors("none", source, "--compensation=none") > errors("vts", source) == 0
    assert errors("nat", f"--model={work}/exp/nat/final.mdl") == 0
    assert (tmp_path / "nat/hyp.txt").read_text() == (TINY / "data/text").read_text()


def test_decode_uses_the_model_above_and_calls_the_recipes_scoring(run, work, tmp_path):
    exp = shutil.copytree(work / "exp/nat", tmp_path / "a $b;c")
    (exp / "nat.json").write_text(json.dumps({"version": 1, "compensation": "jud", "alpha": 2.5}))
    (tmp_path / "local").mkdir()
    (tmp_path / "local/score.sh").write_text('printf "%s\\n" "$@" >scored; ls "$5"/lat.1.gz\n')
    run("kaldinat", "decode", "--scoring-opts", "--min-lmwt 5", work / "graph", work / "noisy", exp / "d", cwd=tmp_path)
    expected = ["--min-lmwt", "5", work / "noisy", work / "graph", exp / "d"]
    assert (tmp_path / "scored").read_text().splitlines() == [str(word) for word in expected]
    options = json.loads((exp / "d/decode.json").read_text())["options"]
    assert (options["compensation"], options["alpha"]) == ("jud", 2.5)
    for record, message in (
        ({"version": 2}, "newer"),
        ({"version": "1"}, "without quotes"),
        ({"version": 1, "alpha": None}, "nat.json, --alpha"),
    ):
        (exp / "nat.json").write_text(json.dumps(record))
        assert message in run("kaldinat", "decode", work / "graph", work / "noisy", exp / "d", fails=True).stderr


def test_plain_alignment_is_kaldis_with_times(run, work, tmp_path):
    run("kaldinat", "align", "--compensation=none", "--nj=2", work / "clean", LANG, work / "source", tmp_path)
    assert_kaldis_alignments(tables(tmp_path, "ali.*.gz", INT_VECTOR), TINY)
    assert (tmp_path / "words.ctm").read_text().startswith("f2-00 1 0.218 0.270 TWO\nf2-00 1 0.488 0.310 ONE\n")
    assert (tmp_path / "phones.ctm").read_text().startswith("f2-00 1 0.000 0.218 SIL\n")


@pytest.mark.parametrize("adapt", ["none", "speaker"])
def test_word_times_survive_noise(run, work, tmp_path, adapt):
    run("kaldinat", "align", f"--adapt={adapt}", work / "noisy", LANG, work / "exp/nat", tmp_path / "noisy")
    run("kaldinat", "align", "--compensation=none", work / "clean", LANG, work / "source", tmp_path / "clean")
    noisy, clean = (np.loadtxt(tmp_path / name / "words.ctm", usecols=2) for name in ("noisy", "clean"))
    assert np.abs(noisy - clean).mean() < 0.03


def test_speakers_transforms_are_saved_and_reused_in_other_noise(run, work, tmp_path):
    train(run, work, exp := tmp_path / "sat", "--adapt=speaker")
    assert criterion(exp)[-1] > criterion(work / "exp/nat")[-1]
    run("kaldinat", "decode", work / "graph", work / "noisy", exp / "first")
    output = run("kaldinat", "decode", f"--transform-dir={exp}/first", work / "graph", work / "clean", exp / "again")
    first, again = (tables(exp / name, "speakers.*.ark", MATRIX) for name in ("first", "again"))
    assert list(first) == ["f2", "f4", "m1", "m3"]
    assert np.abs(first["f2"][:, :39] - np.eye(39)).max() > 0.01
    assert_allclose(list(again.values()), list(first.values()))
    assert output.stdout.startswith("%WER 0.00")
    alone = ("kaldinat", "decode", "--adapt=utterance", work / "graph", work / "noisy")
    assert run(*alone, exp / "alone").stdout.startswith("%WER 0.00")
    assert (
        "make it with --adapt=speaker"
        in run(*alone, f"--model={work}/exp/nat/final.mdl", tmp_path / "no", fails=True).stderr
    )


@pytest.mark.parametrize("adapt", ["none", "speaker"])
def test_mmi_raises_its_criterion(run, work, tmp_path, adapt):
    flags = ("--num-iters=3", "--lattice-beam=12", f"--adapt={adapt}")
    run("kaldinat", "train-nat-mmi", *flags, work / "noisy", LANG, work / "source", tmp_path)
    assert (np.diff(criterion(tmp_path)) > 0).all()


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("source/cmvn_opts", "--norm-vars=true", "--norm-vars=false"),
        ("source/final.mat", "[ 1 ]", "LDA"),
        ("source/delta_opts", "--delta-order=1", "dimension 26 but the model has 39"),
        ("noisy/conf/mfcc.conf", "--use-energy=true", "--use-energy=false"),
        ("noisy/conf/mfcc.conf", "--use-energy=false --num-ceps=12", "front end has 12 cepstra"),
    ],
)
def test_what_cannot_be_compensated_is_refused_before_anything_is_written(run, work, tmp_path, file, text, cause):
    data, source = (shutil.copytree(work / name, tmp_path / name) for name in ("noisy", "source"))
    (tmp_path / file).write_text(text + "\n")
    decoding = ("decode", f"--model={source}/final.mdl", work / "graph", data)
    for step in (("train-nat", data, LANG, source), ("align", data, LANG, source), decoding):
        assert cause in run("kaldinat", *step, tmp_path / "out", fails=True).stderr
        assert not (tmp_path / "out").exists()


def test_a_failed_job_names_its_log_and_spares_the_old_model(run, work, tmp_path):
    exp, source = (
        shutil.copytree(work / "exp/nat", tmp_path / "exp"),
        shutil.copytree(work / "source", tmp_path / "src"),
    )
    (source / "ali.1.gz").write_bytes((SOURCE / "ali.1.gz").read_bytes()[:-30])
    assert f"{exp}/log/acc.0." in run("kaldinat", "train-nat", work / "noisy", LANG, source, exp, fails=True).stderr
    assert (exp / "final.mdl").read_bytes() == (work / "exp/nat/final.mdl").read_bytes()
    assert "overwrite" in run("kaldinat", "train-nat", work / "noisy", LANG, exp, exp, fails=True).stderr
