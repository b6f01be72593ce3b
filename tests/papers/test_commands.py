"""--as-published through the commands, and the systems that the papers compare against."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kaldinat
from kaldinat import CompensationOptions
from kaldinat.compensation.speaker.transform import SpeakerTransform, TransformEstimator
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.model import read_transforms, trained_options
from kaldinat.formats.front_end import read_front_end
from kaldinat.formats.records import read_record
from kaldinat.formats.text import read_keyed
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import MomentStats, NatStats
from kaldinat.steps.train.stereo import _phonemes


def decoded_with():
    return read_record(Path("exp/decode/decode.json"))["options"]


def test_a_paper_sets_the_other_options_unless_they_are_given():
    li = CompensationOptions(as_published="li")
    assert (li.alpha, li.dynamic_noise_means, li.noise_iters, li.noise_init) == (2.5, True, 1, "edges")
    assert not li.uses("priors")
    assert CompensationOptions("vts", 1.0, as_published="li").alpha == 1


@pytest.mark.parametrize("paper", ["kalinli", "ivn", "jat"])
def test_training_records_the_paper_and_decoding_follows_it(scratch, paper):
    scratch(f"train-nat --nj=1 --num-iters=2 --as-published={paper} data lang gmm exp")
    assert trained_options(Path("exp")) == CompensationOptions(as_published=paper)
    log = np.loadtxt("exp/train_log.tsv", skiprows=1)
    assert log[1, 1] > log[0, 1] and log[:, 3].all()

    assert "safeguard" not in scratch("decode --nj=1 gmm/graph data exp/decode").stderr
    assert read_keyed("exp/decode/hyp.txt") == read_keyed("data/text")
    assert (decoded_with()["as_published"], decoded_with()["noise_init"]) == (paper, "edges")


def test_a_published_model_can_be_decoded_otherwise(scratch):
    scratch("train-nat --nj=1 --num-iters=1 --as-published=li data lang gmm exp")
    scratch("decode --nj=1 --as-published=li --alpha=1 gmm/graph data exp/decode")
    assert (decoded_with()["alpha"], decoded_with()["dynamic_noise_means"]) == (1, True)
    scratch("decode --nj=1 --as-published=none gmm/graph data exp/decode")
    assert (decoded_with()["alpha"], decoded_with()["safeguards"], decoded_with()["noise_iters"]) == (2.5, "all", 2)


def test_the_twins_accumulate_and_update_as_published(run, tiny, tmp_path):
    inputs = "gmm/final.mdl", "ark:tables/feats.ark", "ark:gunzip -c gmm/ali.1.gz |"
    run("gmm-nat-acc-stats-ali", "--as-published=kalinli", *inputs, tmp_path / "a")
    run("gmm-nat-acc-stats-ali", *inputs, tmp_path / "b")
    assert "published=kalinli" in run("gmm-nat-sum-accs", "-", tmp_path / "a", tmp_path / "b", fails=True).stderr
    run("gmm-nat-est", "--as-published=kalinli", "gmm/final.mdl", tmp_path / "a", tmp_path / "mdl")
    before, after = (kaldinat.read_model(name).pdfs for name in ("gmm/final.mdl", tmp_path / "mdl"))
    assert np.abs(np.log(after.variances / before.variances)).max() == pytest.approx(1, abs=1e-3)  # equation 24


def test_lu_trains_four_iterations_on_one_estimate_of_the_noise_and_then_moves_the_ubm(scratch):
    scratch("train-sgmm2 --nj=1 --num-iters=6 --phn-dim=6 3 100 data lang gmm sgmm")
    for name, flags in ("lu", ""), ("one", "--num-iters=1 --update-ubm=false"):
        scratch(f"train-sgmm2-nat --nj=1 --as-published=lu {flags} data lang sgmm {name}")
    assert len(np.loadtxt("lu/train_log.tsv", skiprows=1)) == 4
    assert trained_options(Path("lu")).alpha == 2.5
    assert Path("lu/noise.1.ark").read_bytes() == Path("one/noise.1.ark").read_bytes()
    first, moved, kept = (kaldinat.read_model(f"{name}/final.mdl").pdfs for name in ("sgmm", "lu", "one"))
    assert_allclose(moved.ubm.covariances, moved.covariances, rtol=1e-3, atol=1e-3)  # equation 17
    assert_allclose(kept.ubm.means, first.ubm.means, rtol=1e-3, atol=1e-3)


def test_buera_trains_cleans_and_decodes(scratch):
    scratch("train-stereo --num-gaussians=4 --as-published=buera data data stereo")
    model = kaldinat.read_stereo_model("stereo/final.stereo")
    assert model.published and model.rotations[0].blocks.shape == (1, 39, 39)
    scratch("enhance --nj=1 --as-published=buera stereo data cleaned")
    scratch("decode --nj=1 --as-published=buera --rotations=stereo gmm/graph cleaned gmm/decode")
    assert read_keyed("gmm/decode/hyp.txt") == read_keyed("data/text")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("decode --as-published=kalinli --fmllr=true gmm/graph data gmm/decode", "--as-published=none"),
        ("decode --as-published=kalinli --adapt=speaker gmm/graph data gmm/decode", "--adapt=none"),
        ("train-lda-mllt --as-published=kalinli 50 80 data lang gmm exp", "--as-published=none"),
        ("train-nat --as-published=buera data lang gmm exp", "train-stereo"),
        ("enhance --as-published=buera gmm data cleaned", "train-stereo --as-published=buera"),
    ],
)
def test_what_no_paper_does_is_refused(scratch, line, message):
    assert message in scratch(line, fails=True).stderr


def test_a_phoneme_is_one_class_wherever_it_stands_in_a_word(tmp_path):
    (tmp_path / "phones.txt").write_text("<eps> 0\nSIL 1\nAA_B 2\nAA_E 3\nB_B 4\n")
    silence, first, last, other = _phonemes(tmp_path, np.arange(1, 5))
    assert first == last and len({silence, first, other}) == 3


def test_variance_normalisation_is_kaldis(scratch, run, kaldi):
    Path("gmm/cmvn_opts").write_text("--norm-vars=true --skip-dims=1\n")
    options = "--norm-vars=true", "--skip-dims=1", "--utt2spk=ark:data/utt2spk"
    run("apply-cmvn", *options, "scp:data/cmvn.scp", "scp:data/feats.scp", "ark:expected.ark")
    pipeline = FeaturePipeline(DataDir(Path("data")), read_front_end(Path("gmm")))
    for key, expected in kaldinat.read_table("ark:expected.ark", kaldinat.MATRIX):
        assert_allclose(pipeline.statics(key), expected, atol=1e-3)


def test_a_system_with_variance_normalisation_works_without_compensation_alone(scratch):
    options = "--nj=1 --num-iters=4 --train-tree=false --cmvn-opts=--norm-vars=true"
    scratch(f"train-deltas {options} 100 100 data lang gmm exp")
    assert np.abs(kaldinat.read_model("exp/final.mdl").pdfs.means).max() < 5
    scratch("decode --nj=1 --compensation=none gmm/graph data exp/decode")
    assert read_keyed("exp/decode/hyp.txt") == read_keyed("data/text")
    assert "--compensation=none" in scratch("decode --nj=1 gmm/graph data exp/decode", fails=True).stderr

    Path("lexicon").write_text("FIVE F AY V\nFOUR F AO R\n")
    system = kaldinat.SpeechSystem("exp", dictionary="lexicon", options=CompensationOptions("none"))
    scratch("align --nj=1 --compensation=none data lang exp ali")
    starts = [float(line.split()[2]) for line in Path("ali/words.ctm").read_text().splitlines() if "m1-00" in line]
    aligned = system.align("data/wav/m1-00.wav", "FIVE FOUR")
    assert [word.start for word in aligned.words] == pytest.approx(starts, abs=0.04)
    assert aligned.score > -2


def test_mllr_tends_to_the_closed_form_of_maximum_likelihood(rng):
    """Leggetter and Woodland's solution, row by row. With so many frames the prior has no say."""
    gmms = GmmSet.single(np.full(20, 0.05), rng.normal(size=(20, 3)), rng.uniform(0.5, 2, (20, 3)))
    counts = rng.uniform(1e7, 2e7, (20, 1))
    centres = np.tanh(gmms.means @ rng.normal(size=(3, 3))) + 1
    moments = MomentStats(np.hstack([counts * centres, counts * (centres**2 + 1), counts]), gmms.offsets)
    found = TransformEstimator(gmms, 3).improve(SpeakerTransform.identity(3), NatStats.of_moments(moments, gmms))
    inputs = np.column_stack([gmms.means, np.ones(20)])
    for row, weights in enumerate((counts / gmms.variances).T):
        expected = np.linalg.solve((weights * inputs.T) @ inputs, (weights * inputs.T) @ centres[:, row])
        assert_allclose(np.append(found.linear[row], found.bias[row]), expected, atol=1e-3)


def test_mllr_adapts_a_model_that_is_not_compensated(scratch):
    scratch("decode --nj=1 --compensation=none --adapt=speaker gmm/graph data gmm/decode")
    assert read_keyed("gmm/decode/hyp.txt") == read_keyed("data/text")
    transforms = dict(read_transforms(Path("gmm/decode"), 39))
    assert len(transforms) == 4 and all(np.abs(each.bias).max() > 0.1 for each in transforms.values())
