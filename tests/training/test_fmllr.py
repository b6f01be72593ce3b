import numpy as np
from numpy.testing import assert_allclose

from kaldinat import INT_VECTOR, MATRIX, TableWriter, read_model, read_table
from kaldinat.models.gmm import GmmSet
from kaldinat.training.fmllr import FmllrStats


def test_a_known_transform_is_found_given_enough_frames(rng):
    gmms = GmmSet(np.arange(21), np.ones(20), 5 * rng.normal(size=(20, 4)), rng.uniform(0.5, 2, (20, 4)))
    pdfs, truth = rng.integers(20, size=20000), np.eye(4, 5) + 0.2 * rng.normal(size=(4, 5))
    clean = gmms.means[pdfs] + rng.normal(size=(20000, 4)) * np.sqrt(gmms.variances[pdfs])
    heard, few, many = np.linalg.solve(truth[:, :4], (clean - truth[:, 4]).T).T, FmllrStats(4), FmllrStats(4)
    many.add(heard, gmms, pdfs, np.ones(20000))
    few.add(heard[:499], gmms, pdfs[:499], np.ones(499))
    assert_allclose(many.estimate(), truth, atol=0.03)
    assert np.array_equal(few.estimate(), np.eye(4, 5))


def test_it_is_kaldis(run, kaldi, tiny, tmp_path, rng):
    model, keys = read_model("gmm/final.mdl"), dict(read_table("ark:gmm/ali.1.gz", INT_VECTOR))
    alignment = np.tile(np.concatenate(list(keys.values())), 8)
    feats = np.tile(np.concatenate([each for _, each in read_table("ark:tables/feats.ark", MATRIX)]), (8, 1))
    feats = (feats + 0.5 * feats.std(axis=0) * rng.normal(size=feats.shape)).astype(np.float32)
    for name, codec, value in ("feats", MATRIX, feats), ("ali", INT_VECTOR, alignment):
        with TableWriter(tmp_path / name, codec) as writer:
            writer.write("a", value)
    posteriors = f"ark:ali-to-post ark:{tmp_path}/ali ark:- |"
    run(
        "gmm-est-fmllr",
        "--fmllr-num-iters=20",
        "gmm/final.mdl",
        f"ark:{tmp_path}/feats",
        posteriors,
        f"ark:{tmp_path}/trans",
    )
    stats = FmllrStats(39)
    stats.add(feats, model.pdfs, model.transitions.pdf_of_id[alignment], np.ones(len(feats)))
    assert_allclose(stats.estimate(), next(read_table(tmp_path / "trans", MATRIX))[1], atol=0.01)
