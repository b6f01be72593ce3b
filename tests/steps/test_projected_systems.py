"""Systems with LDA, and with fMLLR on top, through the steps."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldinat
from kaldinat.cli.commands import train_lda_mllt
from kaldinat.directories.data import DataDir
from kaldinat.directories.lang import Lang
from kaldinat.formats.front_end import read_matrix
from kaldinat.formats.fst.graphs import LATTICE
from kaldinat.formats.text import read_keyed, write_keyed
from kaldinat.passes.mllt import MlltTrainer
from kaldinat.search.lattice import best_path
from tests.support.data_dirs import KEYS, tiny_samples, write_files
from tests.support.projected import PROJECTION, SCALE, SHIFT, projected_model, projected_system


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
    assert "already, by fMLLR" in scratch("train-nat --adapt=speaker noisy lang ali nat", fails=True).stderr


def test_a_matrix_of_another_system_is_refused(lda, scratch):
    Path("lda/splice_opts").write_text("--left-context=3 --right-context=3\n")
    assert "not 7 frames of features" in scratch("decode gmm/graph data lda/decode", fails=True).stderr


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


SMALL = "--num-iters=6 --nat-iters=3 --max-iter-inc=3 --realign-iters=4 60 80 noisy lang"
LDA = f"train-lda-mllt --splice-opts=--left-context=1 --dim=20 --mllt-iters=1,2 {SMALL}"


def decodes_well(lda, scratch, exp, flags=""):
    scratch(f"make-graph lang {exp} {exp}/graph")
    return errors(lda(f"decode {flags} {exp}/graph noisy {exp}/decode")) == 0


def test_the_stages_of_a_recipe_follow_each_other(lda, scratch):
    lda("align noisy lang gmm ali")
    lda(f"{LDA} ali tri2")
    assert read_matrix("tri2/final.mat").shape == (20, 78) and read_matrix("tri2/full.mat").shape == (78, 78)
    assert not np.allclose(read_matrix("tri2/final.mat"), read_matrix("tri2/full.mat")[:20], atol=0.01)
    assert decodes_well(lda, scratch, "tri2")
    lda(f"train-sat --fmllr-iters=1 {SMALL} tri2 tri3")
    first, second = (kaldinat.read_model(f"tri3/final.{end}").pdfs for end in ("alimdl", "mdl"))
    assert np.array_equal(first.offsets, second.offsets) and not np.allclose(first.means, second.means, atol=0.01)
    assert decodes_well(lda, scratch, "tri3")
    for step in "nat", "nat-mmi":
        lda(f"train-{step} --num-iters=2 noisy lang tri3 {step}")
        assert decodes_well(lda, scratch, step) and Path(step, "decode/trans.1").exists()


@pytest.mark.parametrize("source", ["tri2", "tri3"])
def test_an_sgmm_is_trained_on_these_features(lda, scratch, source):
    lda("align noisy lang gmm ali")
    lda(f"{LDA} ali tri2")
    if source == "tri3":
        lda(f"train-sat {SMALL} tri2 tri3")
    lda(f"train-sgmm2 --num-iters=7 --realign-iters= --phn-dim=10 4 80 noisy lang {source} sgmm")
    lda("train-sgmm2-nat --num-iters=3 --realign-iters= noisy lang sgmm nat")
    assert (np.diff(np.loadtxt("nat/train_log.tsv", skiprows=1)[:, 1]) > 0).all()
    assert decodes_well(lda, scratch, "nat", "--transform-dir=tri3" * (source == "tri3"))


def test_a_stopped_run_keeps_its_mllt(lda, monkeypatch):
    lda("align noisy lang gmm ali")
    lda(f"{LDA} ali whole")
    update = MlltTrainer.update
    monkeypatch.setattr(MlltTrainer, "update", lambda self, n, *rest: update(self, n, *rest) if n < 3 else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        train_lda_mllt.main(f"{LDA} ali stopped --nj=1".split()[1:])
    assert "Going on from iteration 3" in lda(f"{LDA} ali stopped").stderr
    for name in "final.mat", "final.mdl":
        assert Path("stopped", name).read_bytes() == Path("whole", name).read_bytes()


def test_a_tree_is_kept_and_phones_are_mapped(lda, scratch):
    lda("align noisy lang gmm ali")
    phones = kaldinat.read_model("gmm/final.mdl").transitions.topology.phones
    Path("map").write_text("".join(f"{phone} {phone}\n" for phone in phones[1:]))
    assert "lacks phones" in scratch(f"train-sat --phone-map=map {SMALL} ali sat", fails=True).stderr
    Path("map").write_text("".join(f"{phone} {phones[-2] if phone == phones[-1] else phone}\n" for phone in phones))
    lda(f"train-sat --compensation=none --phone-map=map --train-tree=false {SMALL} ali sat")
    assert Path("sat/tree").read_bytes() == Path("gmm/tree").read_bytes() and not Path("sat/nat.json").exists()


def test_the_programs_take_projected_features(lda, run):
    data = DataDir("noisy")
    with kaldinat.TableWriter(Path("projected"), kaldinat.MATRIX) as writer:
        for key in data.utterances:
            writer.write(key, PROJECTION(data.static_features(key)))

    def wrong(flag):
        arguments = "lda/final.mdl", "gmm/graph/HCLG.fst", "ark:projected", "ark:/dev/null", "ark,t:words"
        run("gmm-nat-latgen-faster", flag, *arguments)
        found, lang = read_keyed("words"), Lang(Path("lang"))
        return sum(found[key].split() != [*map(str, lang.word_ids(words))] for key, words in data.text.items())

    assert wrong("--lda-mat=lda/final.mat") < wrong("--compensation=none") / 3


@pytest.mark.parametrize("extra", ["pitch", "energy"])
def test_other_statics_are_compensated(lda, scratch, rng, extra):
    lda("align data lang gmm ali")
    Path("energy.conf").write_text("--use-energy=true\n")
    for data in map(DataDir, ["data", "noisy"]):
        if extra == "energy":
            lda(f"make-mfcc --mfcc-config=energy.conf {data.path}")
            continue
        feats = {key: data.static_features(key) for key in data.utterances}
        with kaldinat.TableWriter(f"ark,scp:{data.path}/pitch.ark,{data.path}/feats.scp", kaldinat.MATRIX) as writer:
            for key, own in feats.items():
                writer.write(key, np.hstack([own, rng.normal(0, 0.3, (len(own), 3))]).astype(np.float32))
        (data.path / "cmvn.scp").unlink()
    lda("train-deltas --cmvn-opts=--norm-means=false --num-iters=3 --realign-iters= 30 30 data lang ali tri")
    scratch("make-graph lang tri tri/graph")
    plain = errors(lda("decode --compensation=none tri/graph noisy tri/plain"))
    assert errors(lda("decode tri/graph noisy tri/decode")) < plain / 2
    lda("enhance tri noisy cleaned")
    assert errors(lda("decode --compensation=none tri/graph cleaned tri/cleaned")) < plain
    scratch("report tri/plain tri/decode")
    assert "0 problem" in scratch("check noisy tri").stdout
