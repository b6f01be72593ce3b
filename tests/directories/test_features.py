import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.options import MfccOptions
from kaldinat.formats.codecs import DOUBLE_MATRIX, MATRIX
from kaldinat.formats.front_end import read_front_end
from kaldinat.formats.tables import TableWriter
from tests.support.data_dirs import tiny_data, tiny_matrices, write_files


def write_table(folder, name, codec, values):
    with TableWriter(f"ark,scp:{folder}/{name}.ark,{folder}/{name}.scp", codec) as writer:
        for key, value in values.items():
            writer.write(key, value)


@pytest.fixture
def data(tmp_path):
    folder = tiny_data(tmp_path / "data", features=True)
    write_table(folder, "cmvn", DOUBLE_MATRIX, tiny_matrices("tables/cmvn.ark"))
    return DataDir(folder)


@pytest.mark.parametrize(
    ("files", "normalised", "dim"),
    [
        ({"cmvn_opts": "--norm-means=false --norm-vars=false\n", "splice_opts": "\n"}, slice(0), 39),
        ({"cmvn_opts": "\n", "delta_opts": "--delta-order=1\n"}, slice(13), 26),
        ({"cmvn_opts": "--skip-dims=0:1"}, slice(2, 13), 39),
        ({}, slice(13), 39),
    ],
)
def test_options_of_the_experiment(tmp_path, data, files, normalised, dim):
    pipeline = FeaturePipeline(data, read_front_end(write_files(tmp_path / "exp", files)))
    for key, expected in tiny_matrices("tables/feats.ark").items():
        expected[:, normalised] -= expected[:, normalised].mean(axis=0)  # each speaker has one utterance
        assert_allclose(pipeline(key), expected[:, :dim], atol=1e-4)


def test_the_stored_statistics_are_used(tmp_path, data):
    write_table(data.path, "cmvn", DOUBLE_MATRIX, {"f2": np.full((2, 14), 5.0)})
    assert_allclose(FeaturePipeline(data, read_front_end(tmp_path)).statics("f2-00"), data.static_features("f2-00") - 1)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"cmvn_opts": "--norm-vars=true"}, "variance normalisation.*--norm-vars=false"),
        ({"final.mat": "[ nan ]"}, "not finite"),
        ({"raw_trans.1": ""}, "before splicing"),
    ],
)
def test_features_that_cannot_be_compensated(tmp_path, data, files, message):
    with pytest.raises(KaldinatError, match=message):
        FeaturePipeline(data, read_front_end(write_files(tmp_path / "exp", files), MfccOptions()))


def test_bad_utterances_do_not_spoil_their_speaker(tmp_path):
    feats = {"one": [[1.0, 5.0]], "two": [[3.0, 9.0]], "nan": [[np.nan, 0]], "inf": [[0, -np.inf]], "empty": [[]]}
    write_files(tmp_path, {"utt2spk": "".join(f"{key} s\n" for key in [*feats, "absent"])})
    write_table(tmp_path, "feats", MATRIX, feats)
    write_table(tmp_path, "cmvn", DOUBLE_MATRIX, {"s": np.full((2, 3), np.nan)})
    pipeline = FeaturePipeline(DataDir(tmp_path), read_front_end(tmp_path))
    assert_allclose(pipeline("one"), [[-1, -2, 0, 0, 0, 0]], atol=1e-6)
    for key, message in {"nan": "not finite", "inf": "not finite", "empty": "empty", "absent": "not in"}.items():
        with pytest.raises(UtteranceError, match=message):
            pipeline(key)


def test_data_without_features(tmp_path):
    with pytest.raises(KaldinatError, match="run kaldinat make-mfcc"):
        FeaturePipeline(DataDir(tiny_data(tmp_path)), read_front_end(tmp_path))
