import kaldi_native_io
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kaldinat._kernels.features import expand_columns
from kaldinat.formats.codecs import COMPRESSED_MATRIX, MATRIX
from kaldinat.formats.tables import TableWriter, read_table


def test_kernel_against_its_numpy_statement(rng):
    corners = np.sort(rng.normal(size=(5, 4))).astype(np.float32)
    codes = np.array([rng.permutation(256) for _ in corners], np.uint8)
    expected = [np.interp(row, [0, 64, 192, 255], values) for row, values in zip(codes, corners, strict=True)]
    assert_allclose(expand_columns(corners, codes), np.transpose(expected), atol=1e-6)
    with pytest.raises(ValueError, match="corners"):
        expand_columns(corners[1:], codes)


@pytest.mark.parametrize("rows", [1, 8, 9, 300])
@pytest.mark.parametrize("spread", [0, 1e-3, 30])
def test_same_bytes_and_values_as_kaldis_code(tmp_path, rng, rows, spread):
    matrix = (5 + spread * rng.normal(size=(rows, 13))).astype(np.float32)
    matrix[:, 3] = matrix.max()
    ours, kaldis = tmp_path / "ours", tmp_path / "kaldis"
    with TableWriter(ours, COMPRESSED_MATRIX) as writer:
        writer.write("a", matrix)
    with kaldi_native_io.CompressedMatrixWriter(f"ark:{kaldis}") as writer:
        writer.write("a", matrix, kaldi_native_io.CompressionMethod.kAutomaticMethod)
    assert ours.read_bytes() == kaldis.read_bytes()
    with kaldi_native_io.RandomAccessFloatMatrixReader(f"ark:{ours}") as reader:
        assert_allclose(dict(read_table(ours, MATRIX))["a"], reader["a"], atol=1e-5)


def test_what_cannot_be_compressed_is_stored_plainly(tmp_path):
    values = {"empty": np.zeros((0, 0)), "nan": np.array([[np.nan, 1]])}
    with TableWriter(tmp_path / "ark", COMPRESSED_MATRIX) as writer:
        for key, value in values.items():
            writer.write(key, value)
    for key, value in read_table(tmp_path / "ark", MATRIX):
        assert_array_equal(value, values.pop(key))
    assert not values
