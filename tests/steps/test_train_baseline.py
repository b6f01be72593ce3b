"""On features drawn from known HMMs, in which the phone F sounds different before AY."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from kaldinat.directories.alignments import read_alignments
from kaldinat.directories.data import write_data_dir
from kaldinat.directories.lang import Lang
from kaldinat.formats.codecs import INT_VECTOR, MATRIX
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.tree import read_tree
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.formats.text import read_keyed

# Each phone has several neighbours; otherwise nothing would say where one phone of a word ends.
LEXICON = {"FIVE": "F AY V", "FOUR": "F AO R", "RIFE": "R AY F", "OF": "AO V", "IVOR": "AY V AO", "FRY": "F R AY"}
ARPA = "\\data\\\nngram 1=8\n\\1-grams:\n-99 <s>\n" + "".join(f"-0.7 {w}\n" for w in ["</s>", *LEXICON]) + "\\end\\\n"
COMMON = "--cmvn-opts=--norm-means=false", "--delta-opts=--delta-order=0"
MONO = *COMMON, "--num-iters=10", "--totgauss=1"
DELTAS = *COMMON, "--num-iters=4", "--realign-iters=2", 60, 80


def _simulate(data, rng):
    """Returns each utterance's true phone at each frame."""
    means = {phone: rng.normal(0, 3, 8) + rng.normal(0, 2, (3, 8)) for p in LEXICON.values() for phone in p.split()}
    means["SIL"] = np.full((3, 8), -6.0)
    text, truth = {}, {}
    data.mkdir()
    with TableWriter(f"ark,scp:{data}/feats.ark,{data}/feats.scp", MATRIX) as writer:
        for number in range(60):
            key, words = f"s{number // 10}-{number:02}", rng.choice(list(LEXICON), 3).tolist()
            phones = ["SIL", *" ".join(LEXICON[word] for word in words).split(), "SIL"]
            parts = [
                np.repeat(means[phone] + 2 * (phones[n : n + 2] == ["F", "AY"]), rng.integers(2, 6, 3), axis=0)
                for n, phone in enumerate(phones)
            ]
            text[key], truth[key] = words, np.repeat(phones, [len(part) for part in parts])
            writer.write(key, np.concatenate(parts) + rng.normal(size=(len(truth[key]), 8)))
    write_data_dir(data, {key: key[:2] for key in text}, text)
    return truth


@pytest.fixture(scope="module")
def trained(tmp_path_factory, run):
    root = tmp_path_factory.mktemp("baseline")
    truth = _simulate(root / "data", np.random.default_rng(0))
    (root / "lexicon.txt").write_text("".join(f"{word} {phones}\n" for word, phones in LEXICON.items()))
    (root / "lm.arpa").write_text(ARPA)
    run("kaldinat", "prepare-lang", "lexicon.txt", "lm.arpa", "lang", cwd=root)
    run("kaldinat", "train-mono", "--nj=2", *MONO, "data", "lang", "mono", cwd=root)
    run("kaldinat", "train-deltas", "--nj=2", *DELTAS, "data", "lang", "mono", "tri", cwd=root)
    return root, truth


@pytest.mark.parametrize("system", ["mono", "tri"])
def test_the_true_phones_are_found(trained, system):
    root, truth = trained
    names = Lang(root / "lang").phone_names
    phone_of_id = read_model(root / system / "final.mdl").transitions.phone_of_id
    right = [
        names[phone].partition("_")[0] == true
        for key, alignment in read_alignments(root / system, list(truth))
        for phone, true in zip(phone_of_id[alignment], truth[key], strict=True)
    ]
    assert np.mean(right) > 0.95


def test_the_tree_finds_the_context_and_the_model_decodes(trained, run):
    root = trained[0]
    tree, phones = read_tree(root / "tri/tree"), Lang(root / "lang").phones
    assert len({tree.pdf([phones[p] for p in ("SIL", "F_B", right)], 1) for right in ("AY_I", "AO_I")}) == 2
    assert read_model(root / "tri/final.mdl").pdfs.num_gaussians == 80
    run("kaldinat", "make-graph", "lang", "tri", "tri/graph", cwd=root)
    run("kaldinat", "decode", "--compensation=none", "tri/graph", "data", "tri/decode", cwd=root)
    assert read_keyed(root / "tri/decode/hyp.txt") == read_keyed(root / "data/text")


def test_one_job_gives_the_same_system_in_place_of_an_old_one(trained, run, tmp_path):
    root = trained[0]
    exp = shutil.copytree(root / "mono", tmp_path / "exp")
    run("kaldinat", "train-deltas", "--nj=1", *DELTAS, "data", "lang", "mono", exp, cwd=root)
    assert (exp / "tree").read_bytes() == (root / "tri/tree").read_bytes()
    means = (read_model(folder / "final.mdl").pdfs.means for folder in (exp, root / "tri"))
    np.testing.assert_allclose(*means, atol=1e-3)
    assert [path.name for path in exp.glob("ali.*")] == ["ali.1.gz"] and not (exp / ".staging").exists()


def test_feature_options_that_are_left_behind_are_named(trained, run, tmp_path):
    result = run(
        "kaldinat", "train-deltas", COMMON[1], "--num-iters=1", 60, 80, "data", "lang", "mono", tmp_path, cwd=trained[0]
    )
    assert "give --cmvn-opts" in result.stderr and "give --delta-opts" not in result.stderr


def test_bad_utterances_are_skipped_and_a_failure_keeps_the_old_model(trained, run, tmp_path):
    root = trained[0]
    data, exp = shutil.copytree(root / "data", tmp_path / "data"), tmp_path / "exp"
    lines = (data / "text").read_text().splitlines()
    (data / "text").write_text("\n".join([lines[0] + " FIVE" * 30, lines[1] + " UNHEARD", *lines[3:]]))
    result = run("kaldinat", "train-mono", *COMMON, "--num-iters=1", data, root / "lang", exp)
    assert "Skipped 2 of 60" in result.stderr and "too few" in result.stderr
    before = {path.name: path.read_bytes() for path in exp.iterdir() if path.is_file()}
    (data / "text").write_text("other FIVE\n")
    assert "No utterance" in run("kaldinat", "train-mono", *MONO, data, root / "lang", exp, fails=True).stderr
    assert before == {name: (exp / name).read_bytes() for name in before}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train-mono", "--cmvn-opts=--norm-mean=false", "data", "lang"], "did you mean --norm-means"),
        (["train-mono", "--cmvn-opts=--norm-vars=true --norm-means=false", "data", "lang"], "--norm-means=true"),
        (["train-mono", "lang", "data"], "give a lang directory"),
        (["train-deltas", 80, 60, "data", "lang", "mono"], "leaves first"),
        (["train-deltas", "--context-width=1", 60, 80, "data", "lang", "mono"], "--central-position"),
        (["train-deltas", 60, 80, "data", "lang", "data"], "final.mdl is missing"),
    ],
)
def test_bad_requests_are_refused(trained, run, tmp_path, arguments, message):
    assert message in run("kaldinat", *arguments, tmp_path, cwd=trained[0], fails=True).stderr
    assert not (tmp_path / "final.mdl").exists()


def test_real_kaldi_makes_the_same_alignments_from_it(trained, kaldi, run, tmp_path):
    root, truth = trained
    words = Lang(root / "lang").word_ids
    text = "".join(f"{k} {' '.join(map(str, words(v.split())))}\n" for k, v in read_keyed(root / "data/text").items())
    graphs, theirs = f"ark:{tmp_path}/fsts", f"ark:{tmp_path}/ali"
    run("compile-train-graphs", "tri/tree", "tri/final.mdl", "lang/L.fst", "ark:-", graphs, input=text, cwd=root)
    scales = "--acoustic-scale=0.1", "--self-loop-scale=0.1", "--beam=10", "--retry-beam=40"
    run("gmm-align-compiled", *scales, "tri/final.mdl", graphs, "scp:data/feats.scp", theirs, cwd=root)
    run("kaldinat", "align", "--compensation=none", "data", "lang", "tri", tmp_path / "ours", cwd=root)
    np.testing.assert_equal(dict(read_alignments(tmp_path / "ours", list(truth))), dict(read_table(theirs, INT_VECTOR)))


def test_boosting_silence_reaches_every_phone_that_shares_its_pdfs(scratch):
    Path("lm.arpa").write_text("\\data\\\nngram 1=3\n\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 ONE\n\n\\end\\\n")
    scratch("prepare-lang lang/lexicon.txt lm.arpa marked")
    scratch("train-mono --num-iters=4 --totgauss=60 data marked mono")
    Path("data/text").write_text(Path("data/text").read_text().replace("\n", " UNKNOWN\n"))

    def frames_of_unknown_words(boost):
        scratch(f"align --compensation=none --boost-silence={boost} data marked mono ali")
        return sum(
            float(row[3]) for row in map(str.split, Path("ali/words.ctm").read_text().splitlines()) if row[4] == "<UNK>"
        )

    assert frames_of_unknown_words(10) >= frames_of_unknown_words(1) > 4 * 0.05


def test_a_threshold_merges_more_leaves(scratch):
    def leaves(threshold):
        scratch(f"train-deltas --num-iters=1 --cluster-thresh={threshold} 60 60 data lang gmm tri")
        return read_model("tri/final.mdl").pdfs.num_pdfs

    assert leaves(1e6) < leaves(-1) <= leaves(0)
