from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldinat.errors import KaldinatError
from kaldinat.formats.models.acoustic import read_model, write_model
from kaldinat.models.acoustic import AcousticModel
from kaldinat.models.gmm import GmmSet
from kaldinat.models.transitions import NO_PDF, HmmState, Topology, TransitionModel
from tests.support.data_dirs import tiny_matrices


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.mdl"


@pytest.mark.parametrize(
    ("source", "expected"),
    [("final.mdl", "final.mdl"), ("final.mdl", "final.mdl.txt"), ("mono.mdl", "mono.mdl"), ("1.mdl", "1.mdl")],
)
def test_copies_equal_kaldis_to_the_byte(tiny, out, source, expected):
    write_model(out, read_model(f"gmm/{source}"), binary=not expected.endswith(".txt"))
    assert out.read_bytes() == Path("gmm", expected).read_bytes()


@pytest.mark.parametrize("name", ["gmm/final.mdl", "sed 's/$/\\r/' gmm/final.mdl.txt |"])
def test_the_gaussians_give_kaldis_likelihoods(tiny, name):
    gmms = read_model(name).pdfs
    frames = tiny_matrices("tables/feats.ark")["f2-00"][:10, None]
    densities = -0.5 * (np.log(2 * np.pi * gmms.variances) + (frames - gmms.means) ** 2 / gmms.variances).sum(axis=2)
    likes = np.logaddexp.reduceat(densities + np.log(gmms.weights), gmms.offsets[:-1], axis=1)
    assert_allclose(likes, tiny_matrices("gmm/likes.ark")["f2-00"][:10], rtol=1e-4)


def model_with_tuples():
    hmm = (HmmState(0, 1, ((0, 0.5), (1, 0.5))), HmmState(NO_PDF, NO_PDF, ()))
    transitions = TransitionModel.untrained(Topology((hmm,), {1: 0, 3: 0}), np.array([[1, 0, 0, 1], [3, 0, 2, 3]]))
    return AcousticModel(transitions, GmmSet(np.arange(5), np.ones(4), np.zeros((4, 2)), np.ones((4, 2))))


@pytest.mark.parametrize("binary", [True, False])
def test_tuples(out, binary):
    write_model(out, model_with_tuples(), binary)
    assert b"<Tuples>" in out.read_bytes()
    transitions = read_model(out).transitions
    assert transitions.topology == model_with_tuples().transitions.topology
    assert transitions.pdf_of_id.tolist() == [0, 1, 0, 3, 2]


def test_kaldi_copies_our_tuples_unchanged(kaldi, run, tmp_path, out):
    write_model(tmp_path / "b", model_with_tuples(), True)
    write_model(tmp_path / "t", model_with_tuples(), False)
    run("gmm-copy", "--binary=false", tmp_path / "b", out)
    assert out.read_bytes() == (tmp_path / "t").read_bytes()


@pytest.mark.parametrize("name", ["final.mdl", "final.mdl.txt"])
def test_cut_off_models(tiny, out, name):
    content = Path("gmm", name).read_bytes()
    for length in np.geomspace(2, len(content) - 3, 25).astype(int):
        out.write_bytes(content[:length])
        with pytest.raises(KaldinatError, match="cut off"):
            read_model(out)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<INV_VARS>  [\n  ", "<INV_VARS>  [\n  -", "negative weight or variance"),
        ("<DIMENSION> 39", "<DIMENSION> 40", "dimension 40"),
        ("<DIMENSION>", "<Nnet3>", "neural network"),
        ("\n1 0 0 \n", "\n1 0 9999 \n", "name 10000 pdfs"),
        ("\n1 0 0 \n", "\n99 0 0 \n", "lacks state 0 of phone 99"),
        ("<Transition> 1 0.25", "<Transition> 9 0.25", "leads to no state"),
        (" [ 0 -", " [ 0 999", "expected the log-probabilities"),
        ("<TransitionModel>", "ContextDependency", "expected <TransitionModel>"),
    ],
)
def test_damaged_models(tiny, out, old, new, message):
    out.write_text(Path("gmm/final.mdl.txt").read_text().replace(old, new, 1))
    with pytest.raises(KaldinatError, match=message):
        read_model(out)


def test_a_model_with_a_nan_is_never_written(out):
    model = model_with_tuples()
    model.pdfs.means[2, 1] = np.nan
    with pytest.raises(KaldinatError, match="not finite"):
        write_model(out, model)
    assert not out.exists()
