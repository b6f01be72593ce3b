import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from kaldinat.directories.lang import Lang
from kaldinat.formats.codecs import FLOAT, INT_VECTOR, INT_VECTOR_VECTOR, MATRIX, POSTERIOR, VECTOR
from kaldinat.formats.fst.graphs import FST
from kaldinat.formats.models.acoustic import read_model, write_model
from kaldinat.formats.models.sgmm_stats import read_sgmm_accumulator
from kaldinat.formats.models.tree import read_tree
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.formats.text import read_keyed
from kaldinat.models.posteriors import Posteriors
from kaldinat.training.sgmm.growth import widen_speaker_space
from tests.support.sgmm import assert_same_gaussians, clean_means, pdf_loglikes

MODEL, FEATS, PLAIN = "sgmm/final.alimdl", "ark:tables/feats.ark", "--compensation=none"
GSELECT, FRONT_END = "--gselect=ark:sgmm/gselect.txt", "--mfcc-config=data/mfcc.conf"


def table(path, codec):
    return dict(read_table(f"ark:{path}", codec))


@pytest.fixture
def posteriors(tiny, tmp_path):
    with TableWriter(tmp_path / "post.ark", POSTERIOR) as writer:
        for key, alignment in table("sgmm/ali.txt", INT_VECTOR).items():
            writer.write(key, Posteriors.from_alignment(alignment))
    return f"ark:{tmp_path}/post.ark"


@pytest.fixture
def speakers(tiny, tmp_path, rng):
    with TableWriter(tmp_path / "vecs.ark", VECTOR) as writer:
        for speaker in read_keyed("data/spk2utt"):
            writer.write(speaker, 0.3 * rng.normal(size=3))
    return f"--spk-vecs=ark:{tmp_path}/vecs.ark", "--utt2spk=ark:data/utt2spk"


def exact_likes(sgmm, feats, selection, speaker=None):
    by_gaussian = np.full((len(feats), sgmm.num_substates, sgmm.num_components), -np.inf)
    for i, means in enumerate(clean_means(sgmm, speaker).transpose(1, 0, 2)):
        if (own := (np.array(selection) == i).any(1)).any():
            by_gaussian[own, :, i] = multivariate_normal(cov=sgmm.covariances[i]).logpdf(feats[own, None] - means)
    return pdf_loglikes(sgmm, by_gaussian + sgmm.log_weights(speaker))


def test_selection_is_kaldis(tiny, tmp_path, run):
    options = PLAIN, "--full-gmm-nbest=5", f"--write-likes=ark:{tmp_path}/likes"
    run("sgmm2-nat-gselect", *options, MODEL, FEATS, f"ark,t:{tmp_path}/gselect")
    assert (tmp_path / "gselect").read_text() == (tiny / "sgmm/gselect.txt").read_text()
    ubm, (key, feats) = read_model(MODEL).pdfs.ubm, next(read_table(FEATS, MATRIX))
    likes = [multivariate_normal(*gaussian).logpdf(feats) for gaussian in zip(ubm.means, ubm.covariances, strict=True)]
    expected = logsumexp(np.transpose(likes), b=ubm.weights, axis=1).sum()
    assert table(tmp_path / "likes", FLOAT)[key] == pytest.approx(expected, rel=1e-5)


def test_likelihoods_are_kaldis(tiny, tmp_path, run):
    """Kaldi sums terms near 20,000 in float32, so it is up to 0.02 from the exact values; ours are nearer."""
    run("sgmm2-nat-compute-likes", PLAIN, GSELECT, MODEL, FEATS, f"ark:{tmp_path}/likes")
    ours, theirs = table(tmp_path / "likes", MATRIX), table("sgmm/likes.ark", MATRIX)
    assert ours.keys() == theirs.keys()
    np.testing.assert_allclose(np.vstack([*ours.values()]), np.vstack([*theirs.values()]), rtol=1e-4, atol=0.02)
    key, feats = next(read_table(FEATS, MATRIX))
    exact = exact_likes(read_model(MODEL).pdfs, feats, table("sgmm/gselect.txt", INT_VECTOR_VECTOR)[key])
    np.testing.assert_allclose(ours[key], exact, rtol=2e-5)


def test_speaker_vectors_are_applied(tmp_path, run, speakers):
    run("sgmm2-nat-compute-likes", PLAIN, GSELECT, *speakers, "sgmm/final.mdl", FEATS, f"ark:{tmp_path}/likes")
    sgmm, selections = read_model("sgmm/final.mdl").pdfs, table("sgmm/gselect.txt", INT_VECTOR_VECTOR)
    for key, feats in list(read_table(FEATS, MATRIX))[:2]:
        speaker = table(tmp_path / "vecs.ark", VECTOR)[read_keyed("data/utt2spk")[key]]
        expected = exact_likes(sgmm, feats, selections[key], speaker)
        np.testing.assert_allclose(table(tmp_path / "likes", MATRIX)[key], expected, rtol=1e-4)


def assert_same_statistics(ours, theirs):
    """Kaldi's rounding moves the posteriors of nearly equal substates by up to 1%."""
    for name, value in vars(theirs.stats).items():
        if value is None:
            assert getattr(ours.stats, name) is None, name
        else:
            share = 2e-2 if name.startswith(("occup", "vector", "weight_counts", "speaker_weight")) else 1e-4
            tolerance = share * np.abs(value).max() if np.asarray(value).dtype.kind == "f" else 0
            np.testing.assert_allclose(getattr(ours.stats, name), value, rtol=0, atol=tolerance, err_msg=name)
    np.testing.assert_allclose(ours.transition_counts, theirs.transition_counts)
    assert (ours.loglike, ours.frames) == pytest.approx((theirs.loglike, theirs.frames), rel=1e-4)


def test_statistics_and_update_are_kaldis(tmp_path, run, posteriors):
    run("sgmm2-nat-acc-stats", PLAIN, GSELECT, "--rand-prune=0", MODEL, FEATS, posteriors, tmp_path / "acc")
    theirs = read_sgmm_accumulator("sgmm/0.acc")
    assert_same_statistics(read_sgmm_accumulator(tmp_path / "acc"), theirs)
    run("sgmm2-nat-sum-accs", "--binary=false", tmp_path / "sum", tmp_path / "acc", "sgmm/0.acc")
    theirs.add(read_sgmm_accumulator("sgmm/0.acc"), "itself")
    assert_same_statistics(read_sgmm_accumulator(tmp_path / "sum"), theirs)
    run("sgmm2-nat-est", "--update-flags=M", MODEL, "sgmm/0.acc", tmp_path / "mdl")
    assert_same_gaussians(read_model(tmp_path / "mdl").pdfs, read_model("sgmm/1.M.mdl").pdfs)


@pytest.mark.parametrize("options", [(PLAIN, GSELECT), (FRONT_END,)])
def test_words_are_kaldis(tiny, tmp_path, run, options):
    outputs = f"ark:{tmp_path}/lat", f"ark,t:{tmp_path}/words"
    run("sgmm2-nat-latgen-faster", *options, "--acoustic-scale=0.1", MODEL, "sgmm/graph/HCLG.fst", FEATS, *outputs)
    assert (tmp_path / "words").read_text() == (tiny / "sgmm/words.txt").read_text()


def test_a_round_of_nat_raises_the_likelihood(tiny, tmp_path, run, posteriors):
    transitions, lang = read_model(MODEL).transitions, Lang(tiny / "lang")
    compiler = lang.compiler(read_tree("sgmm/tree"), transitions)
    with TableWriter(tmp_path / "fsts.ark", FST) as writer:
        for key, words in read_keyed("data/text").items():
            writer.write(key, compiler.compile(lang.word_ids(words.split())))
    scales, graphs = ("--acoustic-scale=0.1", "--self-loop-scale=0.1"), f"ark:{tmp_path}/fsts.ark"
    run("sgmm2-nat-align-compiled", FRONT_END, *scales, MODEL, graphs, FEATS, f"ark:{tmp_path}/ali")
    ours, theirs = (np.hstack([*table(path, INT_VECTOR).values()]) for path in (tmp_path / "ali", "sgmm/ali.txt"))
    assert np.mean(transitions.phone_of_id[ours] == transitions.phone_of_id[theirs]) > 0.8

    run("sgmm2-nat-est-noise", FRONT_END, MODEL, FEATS, f"ark:{tmp_path}/ali", f"ark:{tmp_path}/noise")
    fixed = FRONT_END, f"--noise-in=ark:{tmp_path}/noise", "--noise-iters=0"
    run("sgmm2-nat-acc-stats", *fixed, MODEL, FEATS, posteriors, tmp_path / "0.acc")
    run(
        "sgmm2-nat-est",
        "--update-flags=vwct",
        "--split-substates=160",
        "--min-count=1",
        MODEL,
        tmp_path / "0.acc",
        tmp_path / "1.mdl",
    )
    run("sgmm2-nat-acc-stats", *fixed, tmp_path / "1.mdl", FEATS, posteriors, tmp_path / "1.acc")
    assert read_sgmm_accumulator(tmp_path / "1.acc").loglike > read_sgmm_accumulator(tmp_path / "0.acc").loglike
    assert read_model(tmp_path / "1.mdl").pdfs.num_substates >= 160

    out = tmp_path / "refused"
    assert "another model" in run("sgmm2-nat-est", "sgmm/1.M.mdl", tmp_path / "0.acc", out, fails=True).stderr
    assert "another compensation" in run("sgmm2-nat-sum-accs", out, tmp_path / "0.acc", "sgmm/0.acc", fails=True).stderr
    assert not out.exists()


def test_wrong_inputs_get_one_message(tmp_path, run, speakers):
    (tmp_path / "short").write_text("f2-00 0 1 ;\n")
    out = tmp_path / "out"
    for words, message in (
        (("gmm/final.mdl",), "is not an SGMM"),
        ((*speakers, MODEL), "no speaker projections"),
        ((f"--gselect=ark:{tmp_path}/short", MODEL), "its Gaussian selection has 1"),
    ):
        assert message in run("sgmm2-nat-compute-likes", PLAIN, *words, FEATS, f"ark:{out}", fails=True).stderr
    assert "is not an SGMM" in run("sgmm2-nat-est", "gmm/final.mdl", "sgmm/0.acc", out, fails=True).stderr
    assert not out.exists()


def test_speaker_statistics_and_every_update_against_kaldi(kaldi_sgmm, tmp_path, run, posteriors, speakers, rng):
    model = read_model("sgmm/final.mdl")
    vars(model)["pdfs"] = widen_speaker_space(model.pdfs, 3, with_weights=True)
    vars(model.pdfs)["speaker_weight_projections"] = 0.3 * rng.normal(size=(8, 3))
    write_model(start := tmp_path / "0.mdl", model)
    common = GSELECT, *speakers, "--rand-prune=0", "--update-flags=vMNwucSt", start, FEATS, posteriors
    run("sgmm2-acc-stats", *common, tmp_path / "theirs.acc")
    run("sgmm2-nat-acc-stats", PLAIN, *common, tmp_path / "ours.acc")
    stats = read_sgmm_accumulator(tmp_path / "theirs.acc")
    assert_same_statistics(read_sgmm_accumulator(tmp_path / "ours.acc"), stats)
    run("sgmm2-sum-accs", tmp_path / "read-by-kaldi.acc", tmp_path / "ours.acc")

    seen = stats.stats.occupancies.sum(1) > 1e-6
    for options in (
        ("--update-flags=vMNucSt",),
        ("--update-flags=w", "--increase-phn-dim=12", "--increase-spk-dim=4"),
        ("--update-flags=M", "--tau-map-M=50", "--full-row-cov", "--full-col-cov"),
    ):
        for program in ("sgmm2-est", "sgmm2-nat-est"):
            run(program, *options, start, tmp_path / "theirs.acc", tmp_path / program)
        ours, theirs = read_model(tmp_path / "sgmm2-nat-est"), read_model(tmp_path / "sgmm2-est")
        assert_same_gaussians(ours.pdfs, theirs.pdfs, seen, tolerance=5e-3)
        np.testing.assert_allclose(ours.transitions.log_probs, theirs.transitions.log_probs, atol=1e-5)
        for name in ("speaker_projections", "speaker_weight_projections"):  # new columns may differ in sign
            np.testing.assert_allclose(
                *(np.abs(getattr(one.pdfs, name)) for one in (ours, theirs)), rtol=1e-3, atol=1e-2
            )
