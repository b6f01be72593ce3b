"""The gmm-nat programs against what Kaldi's own made of tests/data/tiny."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kaldinat.formats.codecs import FLOAT, INT_VECTOR, MATRIX, VECTOR
from kaldinat.formats.fst.graphs import LATTICE
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.gmm_stats import read_gmm_accumulator
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.formats.wire import read_object
from kaldinat.search.lattice import best_path
from tests.support import numpy_vts
from tests.support.alignments import assert_kaldis_alignments

MODEL, FEATS, ALI, GRAPH = "gmm/final.mdl", "ark:tables/feats.ark", "ark:gmm/ali.txt", "gmm/graph/HCLG.fst"
PLAIN = "--compensation=none"
ALIGN = ("--transition-scale=1.0", "--acoustic-scale=0.1", "--self-loop-scale=0.1", "--beam=10", "--retry-beam=40")
pytestmark = pytest.mark.usefixtures("tiny")


def table(path, codec=MATRIX):
    return dict(read_table(f"ark:{path}", codec))


def assert_same_model(path, reference):
    ours, theirs = read_model(path), read_model(reference)
    assert_array_equal(ours.pdfs.offsets, theirs.pdfs.offsets)
    assert_allclose(ours.pdfs.weights, theirs.pdfs.weights, rtol=3e-3)
    assert_allclose(ours.pdfs.means, theirs.pdfs.means, rtol=1e-4, atol=2e-3)
    # Kaldi takes variances from second moments in single precision, which costs a few roundings of mean².
    allowed = 2e-3 * theirs.pdfs.variances + 1e-6 * theirs.pdfs.means**2 + 1e-3
    assert (np.abs(ours.pdfs.variances - theirs.pdfs.variances) <= allowed).all()
    assert_allclose(ours.transitions.log_probs, theirs.transitions.log_probs, atol=1e-5)


def test_likelihoods_are_kaldis(run, tmp_path):
    run("gmm-nat-compute-likes", PLAIN, f"cat {MODEL} |", FEATS, f"ark:{tmp_path}/likes")
    ours, theirs = table(tmp_path / "likes"), table("gmm/likes.ark")
    assert list(ours) == list(theirs)
    assert_allclose(np.vstack(list(ours.values())), np.vstack(list(theirs.values())), rtol=1e-4)


@pytest.mark.parametrize("binary", ["true", "false"])
def test_statistics_and_the_updated_model_are_kaldis(run, tmp_path, binary):
    run("gmm-nat-acc-stats-ali", PLAIN, f"--binary={binary}", MODEL, FEATS, ALI, tmp_path / "acc")
    ours, theirs = read_gmm_accumulator(tmp_path / "acc"), read_gmm_accumulator("gmm/0.acc")
    # Kaldi's posteriors come from expanded squares in single precision, so double precision is the closer judge.
    model, alignments = read_model(MODEL), np.concatenate(list(table("gmm/ali.txt", INT_VECTOR).values()))
    frames = np.vstack(list(table("tables/feats.ark").values()))
    (count, first, second), _ = numpy_vts.moments(model.pdfs, frames, model.transitions.pdf_of_id[alignments])
    assert_allclose(ours.stats.values, np.hstack([first, second, count]), rtol=1e-4, atol=0.01)
    assert_allclose(ours.stats.values, theirs.stats.values, rtol=3e-3, atol=0.05)
    assert_array_equal(ours.transition_counts, theirs.transition_counts)
    assert (ours.loglike, ours.frames) == pytest.approx((theirs.loglike, theirs.frames), rel=1e-5)
    run("gmm-nat-est", "--min-gaussian-occupancy=3", MODEL, tmp_path / "acc", tmp_path / "mdl")
    assert_same_model(tmp_path / "mdl", "gmm/1.mdl")


@pytest.mark.parametrize("stats", ["gmm/0.acc", "gmm/0.acc.txt", "gmm-nat-sum-accs - gmm/0.acc |"])
def test_kaldis_accumulators_give_kaldis_model(run, tmp_path, stats):
    run("gmm-nat-est", "--min-gaussian-occupancy=3", f"--write-occs={tmp_path}/occs", MODEL, stats, tmp_path / "mdl")
    assert_same_model(tmp_path / "mdl", "gmm/1.mdl")
    with read_object(tmp_path / "occs") as ours, read_object("gmm/1.occs") as theirs:
        assert_allclose(ours.vector(), theirs.vector(), rtol=1e-5)


@pytest.mark.parametrize("compensation", ["none", "vts", "jud"])
def test_words_are_kaldis(run, tiny, tmp_path, compensation):
    flag, expected = f"--compensation={compensation}", (tiny / "gmm/words.txt").read_text()
    assert run("gmm-nat-decode-faster", flag, "--beam=30", MODEL, GRAPH, FEATS, "ark,t:-").stdout == expected
    assert run("gmm-nat-latgen-faster", flag, MODEL, GRAPH, FEATS, f"ark:{tmp_path}/lat", "ark,t:-").stdout == expected


def test_lattices_hold_kaldis_ids_and_unscaled_costs(run, tiny, tmp_path):
    run("gmm-nat-latgen-faster", PLAIN, "--beam=30", "--lattice-beam=20", MODEL, GRAPH, FEATS, f"ark:{tmp_path}/whole")
    run("gmm-nat-decode-faster", PLAIN, "--beam=30", MODEL, GRAPH, FEATS, "ark:/dev/null", "", f"ark:{tmp_path}/one")
    for name in ("whole", "one"):
        paths = {key: best_path(lattice, 10) for key, lattice in table(tmp_path / name, LATTICE).items()}
        assert_kaldis_alignments({key: path.alignment for key, path in paths.items()}, tiny)
        for key, lattice in table("gmm/lat.txt", LATTICE).items():
            ours, theirs = paths[key], best_path(lattice, 10)
            assert ours.acoustic_cost == pytest.approx(theirs.acoustic_cost, rel=1e-4)
            totals = [path.graph_cost + 0.1 * path.acoustic_cost for path in (ours, theirs)]
            assert totals[0] == pytest.approx(totals[1], abs=0.01)


def test_alignments_are_kaldis(run, tiny, tmp_path):
    frames = f"--write-per-frame-acoustic-loglikes=ark:{tmp_path}/frames"
    tables = ("ark:gunzip -c gmm/fsts.1.gz |", FEATS, "ark,t:-", f"ark:{tmp_path}/scores")
    result = run("gmm-nat-align-compiled", PLAIN, *ALIGN, frames, MODEL, *tables)
    (tmp_path / "ali").write_text(result.stdout)
    assert_kaldis_alignments(table(tmp_path / "ali", INT_VECTOR), tiny)
    key, *ids = result.stdout.splitlines()[0].split()
    transitions, ids = read_model(MODEL).transitions, np.array(ids, int)
    expected = table("gmm/likes.ark")[key][np.arange(len(ids)), transitions.pdf_of_id[ids]]
    assert_allclose(table(tmp_path / "frames", VECTOR)[key], expected, rtol=1e-4)
    assert 0 < 0.1 * expected.sum() - table(tmp_path / "scores", FLOAT)[key] < 20  # the graph's cost


def test_posteriors_of_an_alignment_give_its_statistics(run, tiny, tmp_path):
    rows = [line.split() for line in (tiny / "gmm/ali.txt").read_text().splitlines()]
    post = "".join(f"{key} {' '.join(f'[ {i} 0.25 {i} 0.75 ]' for i in ids)}\n" for key, *ids in rows)
    run("gmm-nat-acc-stats", "--noise-iters=0", MODEL, FEATS, "ark:-", tmp_path / "post", input=post)
    run("gmm-nat-acc-stats-ali", "--noise-iters=0", MODEL, FEATS, ALI, tmp_path / "ali")
    ours, expected = (read_gmm_accumulator(tmp_path / name) for name in ("post", "ali"))
    assert_allclose(ours.stats.values, expected.stats.values, rtol=1e-3, atol=1e-3)
    assert_allclose(ours.transition_counts, expected.transition_counts)


def test_distortions_go_out_and_come_back_in(run, tmp_path):
    noise = f"ark:{tmp_path}/noise"
    run("gmm-nat-est-noise", MODEL, FEATS, ALI, noise)
    assert {matrix.shape for matrix in table(tmp_path / "noise").values()} == {(3, 39)}
    again = (f"--noise-in={noise}", f"--noise-out={noise}.again")
    run("gmm-nat-decode-faster", *again, "--noise-iters=0", MODEL, GRAPH, FEATS, "ark:/dev/null")
    assert (tmp_path / "noise.again").read_bytes() == (tmp_path / "noise").read_bytes()
    run("gmm-nat-compute-likes", *again, MODEL, FEATS, "ark:/dev/null")
    assert (tmp_path / "noise.again").read_bytes() != (tmp_path / "noise").read_bytes()


@pytest.mark.parametrize("method", ["--compensation=vts", "--compensation=jud"])
def test_an_iteration_in_two_jobs_raises_the_likelihood(run, tiny, tmp_path, method):
    lines = (tiny / "gmm/ali.txt").read_text().splitlines(keepends=True)
    for job, part in enumerate((lines[:2], lines[2:])):
        run("gmm-nat-acc-stats-ali", method, MODEL, FEATS, "ark:-", tmp_path / f"{job}.acc", input="".join(part))
    run("gmm-nat-sum-accs", "--binary=false", tmp_path / "sum", tmp_path / "0.acc", tmp_path / "1.acc")
    flags = ("--min-gaussian-occupancy=3", "--remove-low-count-gaussians=false")
    run("gmm-nat-est", method, *flags, MODEL, tmp_path / "sum", tmp_path / "mdl")
    run("gmm-nat-acc-stats-ali", method, tmp_path / "mdl", FEATS, ALI, tmp_path / "next")
    before, after = (read_gmm_accumulator(tmp_path / name) for name in ("sum", "next"))
    assert before.frames == after.frames == 444
    assert after.loglike > before.loglike + 444


def test_mixing_up_and_down(run, tmp_path):
    flags = ("--remove-low-count-gaussians=false", "--min-count=1")
    run("gmm-nat-est", *flags, "--mix-down=50", MODEL, "gmm/0.acc", tmp_path / "down")
    run("gmm-nat-est", *flags, "--mix-down=50", "--mix-up=130", MODEL, "gmm/0.acc", tmp_path / "up")
    assert read_model(tmp_path / "down").pdfs.num_gaussians <= 50
    assert read_model(tmp_path / "up").pdfs.num_gaussians == 130


def test_accumulators_of_another_origin_are_refused(run, tmp_path):
    (tmp_path / "mfcc.conf").write_text("--use-energy=false\n--num-mel-bins=26\n")
    run("gmm-nat-acc-stats-ali", MODEL, FEATS, ALI, tmp_path / "acc")
    others = [
        ("model", "--alpha=1", "gmm/1.mdl"),
        ("compensation", "--alpha=2.25", MODEL),
        ("compensation", PLAIN, MODEL),
        ("front end", f"--mfcc-config={tmp_path}/mfcc.conf", MODEL),
    ]
    for what, flag, model in others:
        run("gmm-nat-acc-stats-ali", *[flag] * (what != "model"), model, FEATS, ALI, tmp_path / "other")
        summed = run("gmm-nat-sum-accs", tmp_path / "out", tmp_path / "acc", tmp_path / "other", fails=True)
        applied = run("gmm-nat-est", *[flag] * (what != "model"), model, tmp_path / "acc", tmp_path / "out", fails=True)
        assert f"another {what}" in summed.stderr
        assert f"another {what}" in applied.stderr
    assert "another model" in run("gmm-nat-est", "gmm/mono.mdl", "gmm/0.acc", tmp_path / "out", fails=True).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("config", "feats", "cause"),
    [
        ("--use-energy=false", "ark:tables/mfcc.ark", "dimension 13 but the model has 39"),
        ("--use-energy=false\n--num-ceps=12", FEATS, "give --lda-mat"),
        ("--use-energy=false", "ark:/dev/null", "No utterance"),
        ("--use-energy=false", "ark:head -c 30000 tables/feats.ark |", "cut off"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(run, tmp_path, config, feats, cause):
    (tmp_path / "conf").write_text(config + "\n")
    flags = (f"--mfcc-config={tmp_path}/conf", f"--noise-out=ark:{tmp_path}/noise")
    assert cause in run("gmm-nat-acc-stats-ali", *flags, MODEL, feats, ALI, tmp_path / "acc", fails=True).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["conf"]


def test_a_config_with_the_energy_for_a_model_with_c0_is_pointed_out(run, tmp_path):
    (tmp_path / "conf").write_text("--use-energy=true\n")
    result = run("gmm-nat-acc-stats-ali", f"--mfcc-config={tmp_path}/conf", MODEL, FEATS, ALI, tmp_path / "acc")
    assert "C0 in place of the log energy" in result.stderr


def test_bad_utterances_are_named_and_skipped(run, tmp_path):
    feats = table("tables/feats.ark")
    feats["f2-00"][3, 5] = np.nan
    feats["f4-00"] = feats["f4-00"][:-1]
    feats["m1-00"] = np.zeros((0, 0), np.float32)
    with TableWriter(tmp_path / "feats", MATRIX) as writer:
        for key, matrix in (*feats.items(), ("unaligned", feats["m3-00"])):
            writer.write(key, matrix)
    log = run("gmm-nat-acc-stats-ali", MODEL, f"ark:{tmp_path}/feats", ALI, tmp_path / "acc").stderr
    for key in ("f2-00", "f4-00", "m1-00", "unaligned"):
        assert f"Skipping utterance {key}" in log
    assert read_gmm_accumulator(tmp_path / "acc").frames == len(feats["m3-00"])


@pytest.mark.parametrize(
    "flags",
    ["--update-flags=v", "--update-flags=mt --transition-floor=0.3", "--mix-down=200 --min-count=6 --min-variance=0.5"],
)
def test_options_act_as_in_kaldi(run, kaldi, tmp_path, flags):
    for program in ("gmm-est", "gmm-nat-est"):
        run(program, "--min-gaussian-occupancy=3", *flags.split(), MODEL, "gmm/0.acc", tmp_path / program)
    assert_same_model(tmp_path / "gmm-nat-est", tmp_path / "gmm-est")


def test_kaldi_reads_our_plain_accumulators(run, kaldi, tmp_path):
    run("gmm-nat-acc-stats-ali", PLAIN, MODEL, FEATS, ALI, tmp_path / "acc")
    run("gmm-est", "--min-gaussian-occupancy=3", MODEL, tmp_path / "acc", tmp_path / "mdl")
    assert_same_model(tmp_path / "mdl", "gmm/1.mdl")


def test_an_update_from_kaldis_statistics_says_that_nothing_was_compensated(run, tmp_path):
    assert "gmm-nat-acc-stats-ali" in run("gmm-nat-est", MODEL, "gmm/0.acc", tmp_path / "mdl").stderr
    for method in "vts", "none":
        run("gmm-nat-acc-stats-ali", f"--compensation={method}", MODEL, FEATS, ALI, tmp_path / "acc")
        assert "nothing was compensated" not in run("gmm-nat-est", MODEL, tmp_path / "acc", tmp_path / "mdl").stderr
