"""Systems with LDA, and with fMLLR on top, through the steps."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldinat
from kaldinat.formats.fst.graphs import LATTICE
from kaldinat.formats.text import read_keyed, write_keyed
from kaldinat.search.lattice import best_path
from tests.support.data_dirs import KEYS, tiny_samples, write_files
from tests.support.projected import SCALE, SHIFT, projected_model, projected_system


@pytest.fixture
def lda(scratch, rng):
    """Also makes `noisy`, in which one speaker says everything five times."""
    projected_system(Path("gmm"), Path("lda"))
    Path("noisy").mkdir()
    text, copies = read_keyed("data/text"), {f"{key}-{n}": key for key in KEYS for n in range(5)}
    for copy, key in copies.items():
        soundfile.write(
            f"{copy}.wav", (0.5 * tiny_samples(key) + rng.normal(0, 700, len(tiny_samples(key)))).astype("int16"), 16000
        )
    write_keyed(Path("noisy/wav.scp"), {copy: f"{copy}.wav" for copy in copies})
    write_keyed(Path("noisy/text"), {copy: text[key] for copy, key in copies.items()})
    write_keyed(Path("noisy/utt2spk"), dict.fromkeys(copies, "all"))
    scratch("make-mfcc --nj=1 noisy")
    return lambda line: scratch(f"{line} --nj=1")


def errors(result):
    return int(result.stdout.split()[3])


def test_without_compensation_it_is_the_system_on_deltas(lda):
    for exp in "gmm", "lda":
        lda(f"align --compensation=none data lang {exp} {exp}_ali")
    assert Path("lda_ali/phones.ctm").read_text() == Path("gmm_ali/phones.ctm").read_text()
    assert Path("lda_ali/final.mat").read_bytes() == Path("lda/final.mat").read_bytes()


def test_compensation_helps_in_noise_and_spares_clean_speech(lda, scratch):
    plain = errors(lda("decode --compensation=none gmm/graph noisy lda/plain"))
    assert errors(lda("decode gmm/graph noisy lda/decode")) < plain / 3
    assert errors(lda("decode gmm/graph data lda/clean")) == 0
    scratch("report lda/plain lda/decode")
    lda("enhance lda noisy cleaned")
    assert errors(lda("decode --compensation=none gmm/graph cleaned lda/cleaned")) < plain
    assert "0 problem" in scratch("check noisy lda").stdout


@pytest.mark.parametrize("adapt", ["none", "speaker"])
def test_adaptive_training_raises_its_criteria(lda, adapt):
    lda("align noisy lang lda ali")
    lda(f"train-nat --adapt={adapt} --num-iters=3 --variance-smoothing=0 noisy lang ali nat")
    lda("train-nat-mmi --num-iters=2 noisy lang nat mmi")
    for exp in "nat", "mmi":
        assert (np.diff(np.loadtxt(f"{exp}/train_log.tsv", skiprows=1)[:, 1]) > 0).all()
        assert errors(lda(f"decode gmm/graph noisy {exp}/decode")) == 0


@pytest.mark.parametrize(("exp", "scale", "shift"), [("lda", SCALE, SHIFT), ("gmm", 1, 0)])
def test_a_sat_system_finds_the_transform_to_its_second_model(lda, scratch, exp, scale, shift):
    shutil.copy(f"{exp}/final.mdl", f"{exp}/final.alimdl")
    kaldinat.write_model(f"{exp}/final.mdl", projected_model(1.2 * scale, 1.2 * shift))
    plain = errors(lda(f"decode --compensation=none gmm/graph noisy {exp}/plain"))
    assert errors(lda(f"decode gmm/graph noisy {exp}/decode")) < plain / 3
    ((speaker, transform),) = kaldinat.read_table(Path(exp, "decode/trans.1"), kaldinat.MATRIX)
    assert speaker == "all" and transform.shape == (39, 40)
    assert errors(lda(f"decode --transform-dir={exp}/decode gmm/graph noisy {exp}/again")) < plain / 3
    lda(f"align noisy lang {exp} ali")
    assert Path("ali/trans.1").exists() and Path("ali/final.alimdl").exists()
    Path("identity").mkdir()
    with kaldinat.TableWriter(Path("identity/trans.1"), kaldinat.MATRIX) as writer:
        writer.write("all", np.eye(39, 40))
    lda(f"align --transform-dir=identity noisy lang {exp} unadapted")
    adapted, unadapted = (np.loadtxt(f"{name}/scores.tsv", skiprows=1, usecols=1) for name in ("ali", "unadapted"))
    assert adapted.mean() > unadapted.mean()
    assert "fMLLR transforms" in scratch("train-nat noisy lang ali nat", fails=True).stderr


def test_a_matrix_of_another_system_is_refused(lda, scratch):
    Path("lda/splice_opts").write_text("--left-context=3 --right-context=3\n")
    assert "not 7 frames of 13" in scratch("decode gmm/graph data lda/decode", fails=True).stderr


def test_kaldis_own_lda_and_sat_systems_give_its_words_and_likelihoods(lda, kaldi_root, run):
    for name in "steps", "utils":
        Path(name).symlink_to(kaldi_root / "egs/wsj/s5" / name)
    for name in "path.sh", "lang/phones/extra_questions.int":
        Path(name).touch()
    Path("noisy/spk2utt").write_text(run("utils/utt2spk_to_spk2utt.pl", "noisy/utt2spk").stdout)
    lda("align noisy lang gmm ali")
    small = ["--num-iters", "4", "--max-iter-inc", "2", "--realign-iters", "2", "60", "60", "noisy", "lang"]
    run(
        "steps/train_lda_mllt.sh",
        "--mllt-iters",
        "2",
        "--splice-opts",
        "--left-context=2 --right-context=1",
        *small,
        "ali",
        "k",
    )
    run("steps/train_sat.sh", "--fmllr-iters", "2", *small, "k", "sat")
    for exp, step, flags in ("k", "decode", ""), ("sat", "decode_fmllr", "--transform-dir=sat/theirs"):
        run("utils/mkgraph.sh", "lang", exp, f"{exp}/graph")
        run(
            f"steps/{step}.sh",
            "--nj",
            "1",
            "--acwt",
            "0.1",
            "--skip-scoring",
            "true",
            f"{exp}/graph",
            "noisy",
            f"{exp}/theirs",
        )
        lda(f"decode --compensation=none {flags} {exp}/graph noisy {exp}/ours")
        theirs, ours = (dict(kaldinat.read_table(Path(exp, name, "lat.1.gz"), LATTICE)) for name in ("theirs", "ours"))
        assert len(ours) == 20
        for key in ours:
            first, second = (best_path(lattices[key], 10) for lattices in (theirs, ours))
            assert first.words.tolist() == second.words.tolist()
            assert second.acoustic_cost == pytest.approx(first.acoustic_cost, rel=1e-4)


def test_a_model_whose_logs_show_fmllr_gets_it(lda):
    write_files(Path("lda/log"), {"acc.0.1.log": "gmm-acc-stats2 ... transform-feats --utt2spk=ark:utt2spk"})
    lda("decode gmm/graph data lda/decode")
    assert Path("lda/decode/trans.1").exists()
