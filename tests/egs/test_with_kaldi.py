"""Kaldi's own scripts around our steps and programs, on the four tiny utterances."""

import gzip
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from kaldinat.directories.lang import Lang
from kaldinat.formats.codecs import INT_VECTOR
from kaldinat.formats.fst.graphs import LATTICE
from kaldinat.formats.lexicon import POSITIONS
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.tables import read_table
from kaldinat.formats.text import read_keyed
from kaldinat.steps.prepare.add_to_recipe import add_to_recipe
from tests.support.data_dirs import noisy_data

AURORA4 = Path(__file__).parents[2] / "egs/aurora4/s5"
FEATURES = "ark:add-deltas scp:data/feats.scp ark:- |"
SMALL_SYSTEM = ["--cmvn-opts", "--norm-means=false", "--num-iters", "3", "--realign-iters", "2", "60", "60"]


@pytest.fixture
def recipe(kaldi_root, tiny, tmp_path, monkeypatch, run):
    """A recipe folder with data/, lang/ and ali/ as the working directory."""
    for name, source in (("data", "data"), ("lang", "lang"), ("ali", "gmm")):
        shutil.copytree(tiny / source, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    for name in ("conf", "local", "path.sh"):
        Path(name).symlink_to(AURORA4 / name)
    for name in ("steps", "utils"):
        Path(name).symlink_to(kaldi_root / "egs/wsj/s5" / name)
    add_to_recipe(tmp_path)
    Path("ali/num_jobs").write_text("1\n")
    Path("lang/phones/extra_questions.int").touch()
    shutil.copy("lang/words.txt", "ali/graph")
    shutil.copy("lang/phones.txt", "ali")
    run("kaldinat", "make-mfcc", "--nj=1", "data")


def scored_by_kaldi(run, graph, folder):
    run("local/score.sh", "--min-lmwt", "10", "--max-lmwt", "10", "data", graph, folder)
    return Path(folder, "wer_10").read_text()


def test_train_deltas_with_four_names_changed_trains_adaptively(recipe, run):
    script = Path("steps/train_deltas.sh").read_text()
    renamed, count = re.subn(r"gmm-(align-compiled|acc-stats-ali|sum-accs|est) ", r"gmm-nat-\1 ", script)
    assert count == 4
    Path("renamed.sh").write_text(renamed)
    run("bash", "renamed.sh", *SMALL_SYSTEM, "data", "lang", "ali", "nat")
    assert "conf/mfcc.conf" in Path("nat/log/acc.2.1.log").read_text()
    assert np.isfinite(read_model(Path("nat/final.mdl")).pdfs.means).all()
    run("utils/mkgraph.sh", "lang", "nat", "nat/graph")
    run("nat/decode_nat.sh", "--nj", "1", "--skip-scoring", "true", "nat/graph", "data", "nat/decode")
    assert read_keyed("nat/decode/hyp.txt") == read_keyed("data/text")


def test_a_renamed_stage_fits_between_kaldis_steps(recipe, run):
    run("nat/train_nat.sh", "--nat-opts", "--num-iters=2", *SMALL_SYSTEM, "data", "lang", "ali", "nat")
    run("utils/mkgraph.sh", "lang", "nat", "nat/graph")
    scoring = ["--cmd", "run.pl", "--scoring-opts", "--min-lmwt 10 --max-lmwt 10"]
    run("nat/decode_nat.sh", "--nj", "2", *scoring, "nat/graph", "data", "nat/decode")
    assert Path("nat/decode/wer.txt").read_text() in Path("nat/decode/wer_10").read_text()
    assert read_keyed("nat/decode/hyp.txt") == read_keyed("data/text")
    run("nat/align_nat.sh", "--nj", "2", "--use-graphs", "true", "data", "lang", "nat", "nat_ali")
    run("steps/train_deltas.sh", *SMALL_SYSTEM, "data", "lang", "nat_ali", "next")
    assert all("0 with errors" in log.read_text() for log in (Path(f"next/log/acc.1.{n}.log") for n in (1, 2)))


def test_kaldis_decoder_takes_our_likelihoods(recipe, run):
    run("gmm-nat-compute-likes", "ali/final.mdl", FEATURES, "ark:likes")
    run("latgen-faster-mapped", "--beam=13", "ali/final.mdl", "ali/graph/HCLG.fst", "ark:cat likes |", "ark:lattices")
    Path("mapped").mkdir()
    Path("mapped/lat.1.gz").write_bytes(gzip.compress(Path("lattices").read_bytes()))
    assert "%WER 0.00" in scored_by_kaldi(run, "ali/graph", "mapped")


def test_aurora4s_fourteen_conditions_become_four_sets(recipe, run):
    Path("eval").mkdir()
    for name, value in (("wav.scp", "sox a.wv1 -t wav - |"), ("text", "A <NOISE> B"), ("utt2spk", "440")):
        Path("eval", name).write_text("".join(f"440c0201{end} {value}\n" for end in "0123456789abcd"))
    run("local/split_test.sh", "eval", "sets")
    conditions = {name: list(read_keyed(f"sets/test_{name}/utt2env").values()) for name in "ABCD"}
    numbers = {"A": [1], "B": range(2, 8), "C": [8], "D": range(9, 15)}
    assert conditions == {name: [f"test{number:02}" for number in numbers[name]] for name in numbers}
    assert read_keyed("sets/test_C/text") == {"test08-440c02017": "A B"}
    run("utils/validate_data_dir.sh", "--no-feats", "sets/test_D")


def test_kaldi_aligns_with_the_graphs_that_training_leaves(recipe, run):
    run("kaldinat", "train-deltas", "--nj=2", *SMALL_SYSTEM, "data", "lang", "ali", "tri")
    for name, stored in ("own", "false"), ("stored", "true"):
        run("steps/align_si.sh", "--nj", "2", "--use-graphs", stored, "data", "lang", "tri", name)
    for job in 1, 2:
        own, stored = (dict(read_table(Path(name, f"ali.{job}.gz"), INT_VECTOR)) for name in ("own", "stored"))
        assert len(own) == 2 and all(np.array_equal(own[key], stored[key]) for key in own)


def test_kaldis_next_steps_take_our_sat_system(recipe, run):
    """Those by which a neural recipe goes on: pronunciations, lattices, and a tree of its own."""
    small = ["--num-iters", "4", "--max-iter-inc", "2", "--realign-iters", "3", "--nat-iters", "2", "60", "60"]
    splice = ["--splice-opts", "--left-context=1 --right-context=1", "--dim", "12", "--mllt-iters", "1"]
    run("nat/train_lda_mllt_nat.sh", *splice, "--randprune", "2", *small, "data", "lang", "ali", "lda")
    run("nat/align_fmllr_nat.sh", "--nj", "1", "--use-graphs", "true", "data", "lang", "lda", "lda_ali")
    run("nat/train_sat_nat.sh", "--fmllr-iters", "1", "--silence-weight", "0", *small, "data", "lang", "lda_ali", "sat")
    run("utils/mkgraph.sh", "lang", "sat", "sat/graph")
    for step in "nat/decode_fmllr_nat.sh", "steps/decode_fmllr.sh":
        run(step, "--nj", "1", "--first-beam", "9", "--skip-scoring", "true", "sat/graph", "data", "sat/decode")
        assert "%WER 0.00" in scored_by_kaldi(run, "sat/graph", "sat/decode")
    places = [(number, POSITIONS.get(name[-2:], "nonword")) for name, number in Lang(Path("lang")).phones.items()]
    Path("lang/phones/word_boundary.int").write_text("".join(f"{n} {place}\n" for n, place in places if n))
    run("steps/get_prons.sh", "data", "lang", "sat")
    assert Path("sat/pron_counts.txt").read_text()
    run("steps/align_fmllr_lats.sh", "--nj", "1", "data", "lang", "sat", "lats")
    assert len(dict(read_table(Path("lats/lat.1.gz"), LATTICE))) == 4
    shutil.copytree("lang", "chain")
    phones = ":".join(map(str, Lang(Path("lang")).topology.phones[1:])), "1"  # speech, and silence
    Path("chain/topo").write_text(run("python3", "steps/nnet3/chain/gen_topo.py", *phones).stdout)
    run("steps/nnet3/chain/build_tree.sh", "--frame-subsampling-factor", "3", "60", "data", "chain", "sat", "tree")
    assert len(dict(read_table(Path("tree/ali.1.gz"), INT_VECTOR))) == 4


@pytest.fixture
def damaged(recipe, run):
    """A NAT system in nat/, and noisy speech in noisy/, of which one transcript is wrong."""
    places = [(number, POSITIONS.get(name[-2:], "nonword")) for name, number in Lang(Path("lang")).phones.items()]
    Path("lang/phones/word_boundary.int").write_text("".join(f"{n} {place}\n" for n, place in places if n))
    run("nat/train_nat.sh", "--num-iters", "1", "data", "lang", "ali", "nat")
    text = noisy_data(Path("noisy"), copies=2) / "text"
    text.write_text(text.read_text().replace("m1-00-0 FIVE FOUR", "m1-00-0 TWO ONE"))
    run("kaldinat", "make-mfcc", "--nj=1", "noisy")


def test_the_twin_of_find_bad_utts_finds_the_wrong_transcript(damaged, run):
    run("nat/find_bad_utts_nat.sh", "--nj", "2", "noisy", "lang", "nat", "bad")
    edits = read_keyed("bad/edits.txt")
    assert len(edits) == 8
    assert [key for key in edits if edits[key] != "0"] == ["m1-00-0"]


@pytest.mark.parametrize("name", ["train_lda_mllt", "train_sat", "align_fmllr", "align_fmllr_lats", "decode_fmllr"])
def test_a_shell_twin_knows_every_option_of_its_original(recipe, run, name):
    head = Path(f"steps/{name}.sh").read_text().partition("parse_options.sh")[0]
    defaults = re.findall(r'^(\w+)=("[^"]*"|[^\s;]*)', head, re.M)
    flags = [word for key, value in defaults if key != "config" for word in (f"--{key}", value.strip('"'))]
    assert len(flags) >= 20
    arguments = {"train": "1 1 none none none out", "align": "none none none out", "decode": "none none out"}
    result = run(f"nat/{name}_nat.sh", *flags, *arguments[name.split("_")[0]].split(), fails=True)
    assert "none is not a directory" in result.stderr
