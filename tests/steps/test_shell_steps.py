"""What the shell steps ask of kaldinat, which is a stand-in here. tests/egs runs them for real."""

import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from kaldinat.steps.prepare.add_to_recipe import add_to_recipe
from tests.support.data_dirs import write_files

RECORDER = '#!/usr/bin/env bash\n{ printf "%q " "$@"; echo; } >>calls\n'


@pytest.fixture
def calls(tmp_path, monkeypatch, run):
    """Runs a line of a recipe, and gives the lines that kaldinat and steps/train_sgmm2.sh were called with."""
    monkeypatch.chdir(tmp_path)
    add_to_recipe(Path())
    for recorder in (Path("bin/kaldinat"), Path("steps/train_sgmm2.sh")):
        recorder.parent.mkdir()
        recorder.write_text(RECORDER)
        recorder.chmod(0o755)
    Path("path.sh").write_text("PATH=$PWD/bin:$PATH\n[ -f absent.sh ] && . absent.sh\n")
    Path("ali").mkdir()
    Path("ali/num_jobs").write_text("7\n")

    def call(line):
        Path("calls").write_text("")
        run(*shlex.split(line))
        return [shlex.join(shlex.split(called)) for called in Path("calls").read_text().splitlines()]

    return call


def test_four_arguments_go_straight_to_nat_with_the_alignments_jobs(calls):
    assert calls("nat/train_nat.sh --cmd 'slurm.pl --mem 2G' --num_iters 3 --alpha=2 'my data' lang ali exp") == [
        "train-nat --ordinary-model=true --nj=7 '--cmd=slurm.pl --mem 2G' --num-iters=3 --alpha=2 --stage=0 "
        "'my data' lang ali exp"
    ]


def test_train_deltas_form_trains_a_plain_model_first(calls):
    options = "--cmvn-opts --norm-means=false --num-iters 9 --boost-silence 1.25 --alpha 2 --nat-opts --num-iters=4"
    options += " --context-opts '--context-width=2 --central-position=1' --scale-opts --self-loop-scale=1 --stage -4"
    shared = "--nj=7 --boost-silence=1.25 --self-loop-scale=1"
    assert calls(f"nat/train_nat.sh {options} 20 100 data lang ali exp") == [
        "train-deltas --cmvn-opts=--norm-means=false --num-iters=9 --context-width=2 --central-position=1 "
        f"{shared} --stage=0 20 100 data lang ali exp/plain",
        f"train-nat --ordinary-model=true --alpha=2 {shared} --num-iters=4 --stage=0 data lang exp/plain exp",
    ]


def test_a_stage_resumes_whichever_training_was_stopped(calls):
    def stages(stage):
        lines = calls(f"nat/train_nat.sh --stage {stage} 20 100 data lang ali exp")
        return [(line.split()[0], line.partition("--stage=")[2].split()[0]) for line in lines]

    assert stages(5) == [("train-deltas", "5"), ("train-nat", "0")]
    Path("exp/plain").mkdir(parents=True)
    Path("exp/plain/final.mdl").touch()
    assert stages(5) == [("train-deltas", "999999"), ("train-nat", "5")]
    assert stages(0) == [("train-deltas", "0"), ("train-nat", "0")]
    Path("exp/work").mkdir()
    assert stages(0) == [("train-deltas", "999999"), ("train-nat", "0")]


def test_train_sgmm2_form_calls_the_recipes_own_step(calls):
    assert calls("nat/train_sgmm2_nat.sh --cmd run.pl --phn-dim 9 --alpha 2 50 80 data lang ali ubm exp") == [
        "--spk-dim 0 --spk-dep-weights false --stage -6 --phn-dim 9 --cmd run.pl 50 80 data lang ali ubm exp/plain",
        "train-sgmm2-nat --nj=7 --alpha=2 --cmd=run.pl --stage=0 data lang exp/plain exp",
    ]


def test_train_mmi_form_drops_the_lattices(calls):
    assert calls("nat/train_nat_mmi.sh --boost 0.1 data lang ali denlats exp") == [
        "train-nat-mmi --ordinary-model=true --nj=7 --boost=0.1 data lang ali exp"
    ]


def test_a_kaldi_config_is_shell_and_the_command_line_overrides_it(calls, monkeypatch):
    monkeypatch.setenv("max_active", "5")
    Path("decode.config").write_text('first_beam=8 # for another step\nbeam=$((first_beam + 3))\nacwt="0.2"\n')
    assert calls("nat/decode_nat.sh --acwt 0.3 --config decode.config --iter 4 --num-threads 2 g data exp/d") == [
        "decode --model=exp/4.mdl --acwt=0.2 --beam=11 --acwt=0.3 g data exp/d"
    ]
    Path("nat.config").write_text("--alpha=2\n")
    assert calls("nat/align_nat.sh --use-graphs true --config nat.config data lang exp ali") == [
        "align --config=nat.config data lang exp ali"
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train_nat.sh --norm-vars true 1 2 a b c d", "remove --norm-vars"),
        ("decode_nat.sh --use-fmllr true a b c", "remove --use-fmllr"),
        ("align_nat.sh a b c", "Got 3 arguments"),
        ("decode_nat.sh --config absent a b c", "Cannot read --config absent"),
        ("align_nat.sh a b c d --beam", "needs a value"),
    ],
)
def test_what_cannot_be_honoured_is_refused(calls, run, line, message):
    assert message in run(*f"nat/{line}".split(), fails=True).stderr
    assert not Path("calls").exists()


def test_every_step_explains_itself(calls, run):
    steps = sorted(set(Path("nat").glob("*.sh")) - {Path("nat/common.sh")})
    assert len(steps) == 15
    for step in steps:
        assert f"Usage: {step} [options]" in run(step, "--help").stdout
        assert subprocess.run([step, "one"], capture_output=True).returncode == 1


def test_a_model_that_is_not_nats_goes_to_the_fallback(calls):
    line = "nat/align_nat.sh --fallback steps/train_sgmm2.sh --use-graphs true --cmd 'run.pl -x' data lang ali out"
    Path("ali/final.mdl").write_text("<TransitionModel>")
    assert calls(line) == ["--use-graphs true --cmd 'run.pl -x' data lang ali out"]
    Path("ali/nat.json").touch()
    assert calls(line) == ["align '--cmd=run.pl -x' data lang ali out"]
    Path("ali/nat.json").unlink()  # as where one of Kaldi's steps has copied the model
    shutil.copy(Path(__file__).parents[1] / "data/stored/3/final.mdl", "ali")
    assert calls(line) == ["align '--cmd=run.pl -x' data lang ali out"]


def test_a_clean_up_twin_runs_the_recipes_script_with_our_decoder(calls, run):
    step = write_files(Path("steps/cleanup"), {}) / "clean_and_segment_data.sh"
    step.write_text('srcdir=$5\n  steps/cleanup/decode_segmentation.sh "$1" "$2" graphs "$3" dir/lats\n')
    Path("ali/nat.json").touch()
    arguments = "--cmd 'run.pl -x' data lang ali dir out"
    for fallback in "", f"--fallback {step}":
        assert calls(f"nat/clean_and_segment_data_nat.sh {fallback} {arguments}") == [
            "decode --model=ali/final.mdl --acwt=0.083333 '--cmd=run.pl -x' graphs data dir/lats"
        ]
    step.write_text("gmm-latgen-faster\n")
    refusal = run("nat/clean_and_segment_data_nat.sh", *shlex.split(arguments), fails=True)
    assert "does not decode as expected" in refusal.stderr


def test_adding_again_keeps_every_edited_script(tmp_path, run):
    add_to_recipe(tmp_path)
    script = tmp_path / "nat/decode_nat.sh"
    shipped = script.read_text()
    for text in "first", "second", "third":
        script.write_text(text)
        run("kaldinat", "add-to-recipe", cwd=tmp_path)
    assert script.read_text() == shipped
    kept = {path.name.removeprefix(script.name): path.read_text() for path in tmp_path.glob("nat/*.bak*")}
    assert kept == {".bak": "first", ".bak.2": "second", ".bak.3": "third"}
