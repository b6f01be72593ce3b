import shutil

import numpy as np
import pytest

from kaldinat.formats.fst.graphs import read_fst, write_fst
from kaldinat.formats.models.acoustic import read_model
from kaldinat.models.fst import Fst
from tests.support.graphs import assert_equivalent

# Back-off, homophones and a word that begins another: all that needs disambiguation.
BIGRAM = """\\data\\
ngram 1=7
ngram 2=3

\\1-grams:
-99 <s> -0.2
-0.7 </s>
-0.6 ONE -0.4
-0.9 TWO -0.1
-1.3 TOO
-0.8 FOUR
-1.1 FORTY

\\2-grams:
-0.2 <s> ONE
-0.3 ONE TOO
-0.1 TWO </s>

\\end\\
"""
WORDS = "TOO T UW\nFORTY F AO R T IY\n"


@pytest.mark.parametrize("system", ["gmm", "sgmm"])
def test_the_graph_is_kaldis_and_about_as_small(tiny, run, tmp_path, system):
    run("kaldinat", "make-graph", "lang", system, tmp_path)
    ours, theirs = read_fst(tmp_path / "HCLG.fst"), read_fst(tiny / system / "graph/HCLG.fst")
    assert_equivalent(ours, theirs, read_model(tiny / system / "final.mdl").transitions.num_ids, 0.03, trials=30)
    assert ours.num_arcs <= 1.15 * theirs.num_arcs
    assert (tmp_path / "words.txt").read_bytes() == (tiny / "lang/words.txt").read_bytes()


@pytest.mark.parametrize(("model", "tree"), [("final.mdl", "tree"), ("mono.mdl", "mono.tree")])
def test_a_bigram_graph_equals_real_kaldis(tiny, kaldi_root, run, tmp_path, monkeypatch, model, tree):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lexicon.txt").write_text((tiny / "lang/lexicon.txt").read_text() + WORDS)
    (tmp_path / "lm.arpa").write_text(BIGRAM)
    shutil.copyfile(tiny / "gmm" / model, "final.mdl")
    shutil.copyfile(tiny / "gmm" / tree, "tree")
    run("kaldinat", "prepare-lang", "--position-dependent-phones=false", "lexicon.txt", "lm.arpa", "lang")
    scales = "--transition-scale", "0.7", "--self-loop-scale", "0.4"
    run("kaldinat", "make-graph", *scales, "lang", ".", "ours")
    run("mkgraph.sh", *scales, "lang", ".", "theirs")
    ours, theirs = (read_fst(tmp_path / name / "HCLG.fst") for name in ("ours", "theirs"))
    assert_equivalent(ours, theirs, read_model("final.mdl").transitions.num_ids, 0.03, trials=30)
    assert ours.num_arcs <= 1.15 * theirs.num_arcs


def test_a_grammar_that_cannot_be_determinised_gives_one_message(tiny, run, tmp_path):
    lang = shutil.copytree(tiny / "lang", tmp_path / "lang", copy_function=shutil.copyfile)
    write_fst(lang / "G.fst", Fst.from_arcs(0, [np.inf, 0], [0, 0], [2, 2], [2, 3], [0, 0], [1, 1]))
    result = run("kaldinat", "make-graph", lang, "gmm", tmp_path / "graph", fails=True)
    assert "disambiguation symbols" in result.stderr
    assert not (tmp_path / "graph/HCLG.fst").exists()


def test_a_model_with_other_phones_is_refused(tiny, run, tmp_path):
    shutil.copytree("gmm", tmp_path, dirs_exist_ok=True)
    (tmp_path / "phones.txt").write_text("<eps> 0\nA 1\n")
    assert "differ" in run("kaldinat", "make-graph", "lang", tmp_path, tmp_path / "graph", fails=True).stderr
