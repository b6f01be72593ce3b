"""No step damages an input or a directory that it did not make, and stopped work is kept."""

import fcntl
import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from kaldinat.formats.text import read_keyed, write_keyed
from tests.conftest import TINY
from tests.support.data_dirs import write_files

ARPA = "\\data\\\nngram 1=3\n\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 ONE\n\n\\end\\\n"
STEPS = {
    "corrupt": "corrupt --noises=data/wav data {}",
    "enhance": "enhance gmm data {}",
    "align": "align data lang gmm {}",
    "decode": "decode --model=gmm/final.mdl gmm/graph data {}",
    "train-nat": "train-nat --num-iters=1 data lang gmm {}",
    "train-mono": "train-mono --num-iters=1 data lang {}",
    "train-stereo": "train-stereo --num-gaussians=4 data data {}",
    "make-graph": "make-graph lang gmm {}",
    "prepare-lang": "prepare-lang lang/lexicon.txt lm.arpa {}",
}


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("step", STEPS)
def test_an_input_or_anothers_directory_is_never_the_output(scratch, step):
    Path("lm.arpa").write_text(ARPA)
    shutil.copytree("data", "other_data")
    shutil.copytree("gmm", "other_gmm")
    before = contents(".")
    for target in ["data", "gmm", "other_data", "other_gmm", "lm.arpa", *["lang"] * (step != "prepare-lang")]:
        scratch(STEPS[step].format(target), fails=True)
        assert contents(".") == before, target


def test_swapped_systems_are_refused_and_another_is_kept_in_a_backup(scratch):
    scratch("train-mono --num-iters=2 data lang mono")
    scratch("align data lang mono ali")
    scratch("train-nat --num-iters=1 data lang ali nat")
    before = contents("mono")
    assert "was made from" in scratch("train-nat --num-iters=1 data lang nat mono", fails=True).stderr
    assert "result of train-nat" in scratch("align data lang gmm nat", fails=True).stderr
    assert contents("mono") == before
    assert ".backup" in scratch("train-nat --num-iters=1 data lang gmm mono").stderr
    assert Path("mono/.backup/final.mdl").read_bytes() == before[Path("final.mdl")]


def test_a_renamed_stage_replaces_what_kaldi_left(scratch):
    write_files(shutil.copytree("gmm", Path("exp")) / "log", {"update.1.log": ""})
    write_files(Path("exp"), {"35.mdl": "old", "final.mat": "old", "trans.1": "old", "notes": "mine"})
    write_files(Path("exp/decode"), {"lat.1.gz": "old"})
    assert "decode in exp came from the model" in scratch("train-nat --num-iters=1 data lang gmm exp").stderr
    assert [Path("exp", name).exists() for name in ("35.mdl", "final.mat", "trans.1", "notes")] == [0, 0, 0, 1]
    assert Path("exp/.backup/final.mdl").read_bytes() == Path("gmm/final.mdl").read_bytes()


def test_programs_overwrite_none_of_their_inputs(scratch, run):
    shutil.copy(TINY / "tables/feats.ark", ".")
    before = contents(".")
    run("gmm-nat-compute-likes", "gmm/final.mdl", "ark:feats.ark", "ark,t:./feats.ark", fails=True)
    run("gmm-nat-sum-accs", "gmm/final.mdl", "gmm/0.acc", fails=True)
    run("kaldinat", "report", "--html", "gmm/final.mdl", "gmm", fails=True)
    assert contents(".") == before


def test_nothing_stale_stays_beside_a_new_decoding(scratch):
    scratch("decode --nj=3 gmm/graph data gmm/decode")
    write_files(Path("gmm/decode/scoring_kaldi"), {"best_wer": "old", "../wer_10_0.0": "old", "../trans.1": "old"})
    scratch("decode --nj=1 --compensation=none gmm/graph data gmm/decode")
    left = ".decode.json decode.json hyp.txt lat.1.gz log/decode.1.log num_jobs wer.txt"
    assert sorted(map(str, contents("gmm/decode"))) == left.split()


def test_a_report_says_that_the_model_has_changed(scratch):
    scratch("decode gmm/graph data gmm/decode")
    assert "changed" not in scratch("report --html= gmm/decode").stderr
    shutil.copy("gmm/1.mdl", "gmm/final.mdl")
    assert "has changed since" in scratch("report --html= gmm/decode").stderr


def test_new_features_never_reach_a_copy_of_the_old_list(scratch):
    scratch("make-mfcc --nj=1 data")
    shutil.copytree("data", "copy", ignore=shutil.ignore_patterns("data"))
    scratch("make-mfcc --nj=1 data")
    scratch("decode gmm/graph copy gmm/same")  # the same features keep their place
    write_keyed(Path("data/wav.scp"), read_keyed("data/wav.scp") | {"f2-00": "data/wav/m1-00.wav"})
    scratch("make-mfcc --nj=1 data")
    assert "run kaldinat make-mfcc copy" in scratch("decode gmm/graph copy gmm/other", fails=True).stderr
    assert len(list(Path("data/data").iterdir())) == 2


def test_the_datas_own_config_is_used_or_kept(scratch):
    mine, recipes, own = (
        "--use-energy=false\n--low-freq=300\n",
        "--use-energy=false\n--low-freq=99\n",
        "data/conf/mfcc.conf",
    )
    write_files(Path("conf"), {"mfcc.conf": recipes})
    scratch("make-mfcc data")
    assert Path(own).read_text() == recipes
    Path(own).write_text(mine)
    scratch("make-mfcc data")
    assert Path(own).read_text() == mine
    scratch("make-mfcc data")
    assert Path(own).read_text() == mine
    scratch("make-mfcc --mfcc-config=conf/mfcc.conf data")
    assert (Path(own).read_text(), Path(f"{own}.bak").read_text()) == (recipes, mine)


def stop_after_two_iterations(command, work):
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while not Path(work, "2/model.mdl").exists():
            assert process.poll() is None
            time.sleep(0.001)
        process.terminate()
        assert "the same command goes on" in process.stderr.read()


@pytest.mark.parametrize(
    "line",
    ["kaldinat train-nat --num-iters=30 data", "nat/train_nat.sh --num-iters 2 --nat-opts --num-iters=30 50 60 data"],
)
def test_the_same_command_goes_on_to_the_same_model(scratch, run, line):
    scratch("add-to-recipe")
    command = [*line.split(), "lang", "gmm"]
    run(*command, "whole")
    stop_after_two_iterations([*command, "exp"], "exp/work")
    log = run(*command, "exp").stderr
    assert "Going on from iteration" in log and "Iteration 0" not in log
    assert Path("exp/final.mdl").read_bytes() == Path("whole/final.mdl").read_bytes()


@pytest.mark.parametrize("change", ["text", "features", "option"])
def test_work_of_other_inputs_is_never_resumed(scratch, change):
    line = "train-nat --num-iters=30 data lang gmm exp"
    stop_after_two_iterations(["kaldinat", *line.split()], "exp/work")
    if change == "text":
        Path("data/text").write_text(Path("data/text").read_text().replace("TWO ONE", "TWO TWO"))
    elif change == "features":
        scratch("make-mfcc --compress=false data")
    else:
        line += " --totgauss=200"
    assert "other inputs or options" in scratch(f"{line} --stage=99", fails=True).stderr
    assert "Iteration 0" in scratch(line).stderr


def test_a_users_folder_named_work_is_left_alone(scratch):
    write_files(Path("exp/work"), {"thesis": "mine"})
    scratch("train-nat data lang gmm exp", fails=True)
    assert Path("exp/work/thesis").read_text() == "mine"


def test_a_run_on_another_machine_keeps_this_one_out_until_it_falls_silent(scratch):
    lock = write_files(Path("gmm/decode"), {".lock": "another-node\n"}) / ".lock"
    assert "It is on another-node" in scratch("decode gmm/graph data gmm/decode", fails=True).stderr
    os.utime(lock, (0, time.time() - 3600))
    scratch("decode gmm/graph data gmm/decode")


def test_jobs_that_outlived_their_run_keep_the_next_one_out(scratch):
    request = write_files(Path("gmm/decode/log"), {"decode.0.request": "{}"}) / "decode.0.request"
    with open(request) as held:
        fcntl.flock(held, fcntl.LOCK_SH)
        assert "still writing" in scratch("decode gmm/graph data gmm/decode", fails=True).stderr
    scratch("decode gmm/graph data gmm/decode")
    assert "a later run" in scratch(f"run-job {request} 1", fails=True).stderr


def test_aligning_and_training_by_turns_reuses_both_directories(scratch):
    for source in "gmm", "nat":
        scratch(f"align data lang {source} ali")
        scratch("train-nat --num-iters=1 data lang ali nat")


def test_the_long_form_is_refused_before_its_first_half(scratch, run):
    scratch("add-to-recipe")
    before = contents(".")
    for target in "gmm", "data":
        run("nat/train_nat.sh", 50, 60, "data", "lang", "gmm", target, fails=True)
    assert contents(".") == before


def test_cleaning_a_subset_never_replaces_the_features_that_it_lists(scratch):
    scratch("enhance gmm data cleaned")
    shutil.copytree("cleaned", "subset", ignore=shutil.ignore_patterns("data"))
    assert "holds the features of subset" in scratch("enhance gmm subset cleaned", fails=True).stderr
