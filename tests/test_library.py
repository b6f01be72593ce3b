import kaldi_io
import numpy as np
import pytest
from numpy.testing import assert_allclose

import kaldinat

pytestmark = pytest.mark.usefixtures("tiny")
FEATS = "ark:tables/feats.ark"


def test_the_public_names_stay():
    assert set(kaldinat.__all__) >= {
        *("CompensatedModel", "CompensationOptions", "Distortion", "Hypothesis", "train_nat"),
        *("CepstralBasis", "MfccOptions", "add_deltas", "compute_mfcc"),
        *("StereoNormaliser", "VtsEnhancer", "read_stereo_model"),
        *(
            "read_model",
            "write_model",
            "read_fst",
            "read_table",
            "TableWriter",
            "FST",
            "INT_VECTOR",
            "MATRIX",
            "VECTOR",
        ),
        *("KaldinatError", "UtteranceError"),
    }
    assert all(getattr(kaldinat, name) is not None for name in kaldinat.__all__)


def test_uncompensated_results_are_kaldis():
    plain = kaldinat.CompensationOptions(compensation="none")
    model = kaldinat.CompensatedModel(kaldinat.read_model("gmm/final.mdl"), options=plain)
    tables = [(FEATS, kaldinat.MATRIX), ("ark:gmm/likes.ark", kaldinat.MATRIX), ("ark:gmm/fsts.1.gz", kaldinat.FST)]
    tables.append(("ark:gmm/realigned.txt", kaldinat.INT_VECTOR))
    feats, likes, graph, alignment = (next(kaldinat.read_table(*table))[1] for table in tables)
    assert_allclose(model.loglikes(feats.astype(float).tolist()), likes, rtol=1e-4)
    assert model.decode(kaldinat.read_fst("gmm/graph/HCLG.fst"), feats).words.tolist() == [6, 4]
    assert model.align(graph, feats).alignment.tolist() == alignment.tolist()


def test_training_takes_kaldi_ios_iterators():
    model, alignments = (
        kaldinat.read_model("gmm/final.mdl"),
        dict(kaldinat.read_table("ark:gmm/ali.txt", kaldinat.INT_VECTOR)),
    )
    shift = np.r_[np.linspace(-8, 8, 13), np.zeros(26)]
    once = kaldinat.train_nat(model, kaldi_io.read_mat_ark(FEATS), alignments, num_iters=2)
    afresh = kaldinat.train_nat(model, lambda: kaldi_io.read_mat_ark(FEATS), alignments.items(), num_iters=2)
    assert_allclose(once.pdfs.means, afresh.pdfs.means)

    key, feats = next(kaldi_io.read_mat_ark(FEATS))
    trained = kaldinat.CompensatedModel(once)
    moved = trained.estimate(feats + shift, alignments[key]).channel - trained.estimate(feats, alignments[key]).channel
    assert np.linalg.norm(moved - shift) < 0.35 * np.linalg.norm(shift)  # the prior holds back the rest


def test_bad_input_is_explained():
    model = kaldinat.read_model("gmm/final.mdl")
    with pytest.raises(kaldinat.KaldinatError, match="dimension 13"):
        kaldinat.CompensatedModel(model).loglikes(np.ones((5, 13)))
    with pytest.raises(kaldinat.KaldinatError, match="no alignment"):
        kaldinat.train_nat(model, kaldi_io.read_mat_ark(FEATS), {})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model, feats: kaldinat.CompensationOptions(compensation="JUD"), "give one of"),
        (lambda model, feats: kaldinat.CompensationOptions(noise_iters=-1), "at least 0"),
        (lambda model, feats: kaldinat.MfccOptions(num_ceps="13"), "a whole number"),
        (lambda model, feats: kaldinat.CompensatedModel("gmm/final.mdl"), "what read_model gives"),
        (lambda model, feats: kaldinat.CompensatedModel(model).decode("HCLG.fst", feats), "what read_fst gives"),
        (lambda model, feats: kaldinat.CompensatedModel(model).loglikes("feats.ark"), "array of numbers"),
        (lambda model, feats: kaldinat.CompensatedModel(model).estimate(feats, [0.5]), "whole numbers"),
        (lambda model, feats: kaldinat.train_nat(model, {"a": feats}, {}, num_iters=-1), "at least 1"),
        (lambda model, feats: kaldinat.train_nat(model, FEATS, {}), "feats is no table"),
        (lambda model, feats: next(kaldinat.read_table(FEATS, "matrix")), "kaldinat.MATRIX"),
        (lambda model, feats: kaldinat.read_model(None), "a string or a Path"),
        (lambda model, feats: kaldinat.run("decode", "a", "b", "c", bean=3), "did you mean --beam"),
    ],
)
def test_arguments_are_checked_as_the_commands_check_them(call, message):
    with pytest.raises(kaldinat.KaldinatError, match=message):
        call(kaldinat.read_model("gmm/final.mdl"), next(kaldinat.read_table(FEATS, kaldinat.MATRIX))[1])


def test_mmi_on_arrays_is_that_of_the_step(scratch):
    unsteadied = kaldinat.CompensationOptions(dereverberate=False, track_noise=False)
    scratch("train-nat-mmi --num-iters 2 --graph-dir gmm/graph --dereverberate false data lang gmm mmi")
    feats = {key: kaldinat.add_deltas(own) for key, own in kaldinat.read_table("scp:data/feats.scp", kaldinat.MATRIX)}
    alignments, graph = (
        kaldinat.read_table("ark:gmm/ali.1.gz", kaldinat.INT_VECTOR),
        kaldinat.read_fst("gmm/graph/HCLG.fst"),
    )
    first = kaldinat.read_model("gmm/final.mdl")
    ours = kaldinat.train_mmi(first, feats, alignments, graph, num_iters=2, options=unsteadied).pdfs.means
    steps = kaldinat.read_model("mmi/final.mdl").pdfs.means
    assert np.abs(ours - steps).max() < 0.02 * np.abs(first.pdfs.means - steps).max()
