"""Parts that do not belong together are refused, with the cause."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kaldinat
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.tables import TableWriter
from tests.conftest import TINY
from tests.support.data_dirs import KEYS, tiny_matrices, tiny_samples, write_files

USERS = [
    "decode gmm/graph data gmm/out",
    "align data lang gmm out",
    "train-nat data lang gmm out",
    "enhance gmm data out",
]
CEPSTRA = tiny_matrices("tables/mfcc.ark")


def with_energy(key):
    frames = np.lib.stride_tricks.sliding_window_view(tiny_samples(key).astype(float), 400)[::160]
    return np.column_stack([np.log(400 * frames.var(axis=1)), CEPSTRA[key][:, 1:]])


OTHER_FEATURES = {
    "log energy": with_energy,
    "variance normalisation": lambda key: CEPSTRA[key] / CEPSTRA[key].std(axis=0),
}


def refused(scratch, line):
    message = scratch(line, fails=True).stderr
    assert not Path("out").exists() and not Path("gmm/out").exists()
    return message


@pytest.mark.parametrize("line", USERS)
@pytest.mark.parametrize("flag", ["--sample-frequency=8000", "--num-mel-bins=40", "--frame-shift=5"])
def test_features_of_another_config(scratch, line, flag):
    write_files(Path("gmm"), {"mfcc.conf": f"--use-energy=false\n{flag}\n"})
    assert flag.partition("=")[0] in refused(scratch, line)


def test_a_model_that_names_no_config_is_taken_to_have_the_recipes(scratch):
    write_files(Path("conf"), {"mfcc.conf": "--use-energy=false\n--sample-frequency=8000\n"})
    assert "differs from conf/mfcc.conf in --sample-frequency" in scratch(USERS[0]).stderr


@pytest.mark.parametrize("line", USERS)
@pytest.mark.parametrize("kind", OTHER_FEATURES)
def test_features_without_a_record_are_judged_by_their_numbers(scratch, line, kind):
    shutil.rmtree("data/conf")
    with TableWriter("ark,scp:other.ark,data/feats.scp", MATRIX) as writer:
        for key in KEYS:
            writer.write(key, OTHER_FEATURES[kind](key))
    assert kind in refused(scratch, line)


def test_so_is_a_model_without_one(scratch):
    model, scale = kaldinat.read_model("gmm/final.mdl"), np.where(np.arange(39) % 13, 1, 23**-0.5)
    gmms = replace(model.pdfs, means=model.pdfs.means * scale, variances=model.pdfs.variances * scale**2)
    kaldinat.write_model("gmm/final.mdl", replace(model, pdfs=gmms))
    assert "The model in gmm seems to have MFCCs with the log energy" in refused(scratch, USERS[0])


def test_a_model_that_has_lost_its_cmvn_opts(scratch):
    assert "WARNING" not in scratch(USERS[0]).stderr
    Path("gmm/cmvn_opts").unlink()
    assert "mean normalisation" in scratch(f"{USERS[0]} --compensation=none").stderr


def test_the_library_warns_of_other_features_and_of_unscaled_samples(tiny, caplog):
    def run_on(cepstra):
        model = kaldinat.CompensatedModel(kaldinat.read_model("gmm/final.mdl"))
        for key in KEYS:
            model.estimate(kaldinat.add_deltas(cepstra(key)))

    run_on(lambda key: kaldinat.compute_mfcc(tiny_samples(key)))
    assert not caplog.text
    run_on(with_energy)
    assert caplog.text.count("log energy") == 1
    for scale in 2.0**-15, 2.0**16:
        caplog.clear()
        kaldinat.compute_mfcc(tiny_samples() * scale)
        assert "16-bit" in caplog.text


def test_a_graph_of_another_tree_with_or_without_a_record(scratch, run):
    write_files(
        Path("mono"),
        {name: Path("gmm", old).read_bytes() for name, old in [("final.mdl", "mono.mdl"), ("tree", "mono.tree")]},
    )
    scratch("make-graph lang mono graph")
    assert "pdfs but gmm/final.mdl has" in refused(scratch, "decode graph data gmm/out")
    assert "pdfs but" in refused(scratch, "train-nat-mmi --graph-dir=graph data lang gmm out")
    Path("graph/num_pdfs").unlink()
    assert "another model's HMMs" in scratch("decode graph data gmm/out", fails=True).stderr
    feats = f"ark:{TINY}/tables/feats.ark"
    result = run("gmm-nat-decode-faster", "gmm/final.mdl", "graph/HCLG.fst", feats, "ark:-", fails=True)
    assert "another model's HMMs" in result.stderr
    model = kaldinat.CompensatedModel(kaldinat.read_model("gmm/final.mdl"))
    with pytest.raises(kaldinat.KaldinatError, match="another model's HMMs"):
        model.decode(kaldinat.read_fst("graph/HCLG.fst"), kaldinat.add_deltas(CEPSTRA[KEYS[0]]))


def test_alignments_of_another_model(scratch, run):
    write_files(
        Path("mono"),
        {name: Path("gmm", old).read_bytes() for name, old in [("final.mdl", "mono.mdl"), ("tree", "mono.tree")]},
    )
    shutil.copy("gmm/cmvn_opts", "mono")
    scratch("align --nj=1 data lang mono ali")
    shutil.copy("ali/ali.1.gz", "gmm")
    for line in USERS[2], "train-deltas 50 60 data lang gmm out":
        assert "no path through this model's HMMs" in scratch(line, fails=True).stderr
    inputs = "gmm/final.mdl", f"ark:{TINY}/tables/feats.ark", "ark:ali/ali.1.gz"
    assert "no path through" in run("gmm-nat-acc-stats-ali", *inputs, "acc", fails=True).stderr


@pytest.mark.parametrize("line", [*USERS[1:3], "make-graph lang gmm out"])
def test_a_tree_or_lang_of_another_system(scratch, line):
    Path("gmm/phones.txt").unlink()
    topology = Path("lang/topo").read_text()
    Path("lang/topo").write_text(topology.replace("</ForPhones>", "99 </ForPhones>", 1))
    assert "other phones than lang" in refused(scratch, line)
    Path("lang/topo").write_text(topology)
    shutil.copy("gmm/mono.tree", "gmm/tree")
    assert "take both from one system" in refused(scratch, line)


def test_words_or_a_grammar_of_another_lexicon(scratch):
    Path("lm.arpa").write_text(
        "\\data\\\nngram 1=3\nngram 2=1\n\\1-grams:\n-9 <s> -1\n-1 </s>\n-1 ONE -1\n\\2-grams:\n-1 <s> ONE\n\\end\\\n"
    )
    Path("fewer").write_text("ONE W AH N\n")
    scratch("prepare-lang fewer lm.arpa other")
    shutil.copy("other/G.fst", "lang")
    assert "another words.txt" in scratch("make-graph lang gmm graph", fails=True).stderr
    shutil.copy("other/words.txt", "lang")
    assert "words that words.txt lacks" in refused(scratch, USERS[1])


def test_transforms_of_another_model(scratch):
    scratch("decode --adapt=speaker gmm/graph data gmm/first")
    line = "decode --transform-dir=gmm/first gmm/graph data gmm/second"
    assert "WARNING" not in scratch(line).stderr
    assert "of another model" in scratch(f"{line} --model=gmm/1.mdl").stderr
