import contextlib
import io
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

from kaldinat.errors import KaldinatError
from kaldinat.formats.wire import Reader, Writer

FINITE = st.floats(width=32, allow_nan=False, allow_infinity=False, allow_subnormal=False)
MATRICES = arrays(np.float32, array_shapes(min_dims=2, max_dims=2), elements=FINITE)


def reader(data, binary=True, buffer=4096):
    return Reader(io.BufferedReader(io.BytesIO(data), buffer), binary, "the test's file")


@given(MATRICES, st.lists(st.integers(-(2**31), 2**31 - 1)), st.booleans(), st.booleans(), st.integers(1, 40))
def test_round_trip_through_any_size_of_buffer(matrix, ints, binary, double, buffer):
    symmetric = np.maximum.outer(matrix[0], matrix[0])
    items = [
        ("matrix", matrix, [double]),
        ("token", "<Déjà>", []),
        ("vector", matrix[0], [double]),
        ("int_list", ints, []),
        ("real", matrix[0, 0], [double]),
        ("packed_matrix", symmetric, [double]),
        ("int32", -len(ints), []),
    ]
    stream = io.BytesIO()
    for kind, value, extra in items:
        getattr(Writer(stream, binary), kind)(value, *extra)
    unsigned = {"I": 2**32 - 1, "H": 65535}
    for code, value in unsigned.items():
        Writer(stream, binary).integer(code, value)
    source = reader(stream.getvalue(), binary, buffer)
    for kind, value, extra in items:
        found = getattr(source, kind)()
        if extra and not binary:
            assert_allclose(found, value, rtol=1e-6)
        else:
            assert_array_equal(found, value)
    assert {code: source.integer(code) for code in unsigned} == unsigned
    assert source.at_end()


@given(
    st.sampled_from([b"", b"FM \4", b"DV \4", b"FP \4", b"CM ", b"CM2 ", b"CM3 ", b" [ 1 ", b"\4"]),
    st.binary(max_size=60),
    st.sampled_from(["matrix", "vector", "packed_matrix", "int_list", "real", "int32", "token", "line"]),
    st.booleans(),
)
def test_any_bytes_give_a_value_or_one_clear_error(start, rest, kind, binary):
    with contextlib.suppress(KaldinatError):
        assert getattr(reader(start + rest, binary), kind)() is not None


@pytest.mark.parametrize(
    ("kind", "header", "message"),
    [
        ("matrix", b"FM " + struct.pack("<bibi", 4, 2**31 - 1, 4, 2**31 - 1), "above the limit of 2 GiB"),
        ("matrix", b"CM " + struct.pack("<ffii", 0, 1, 2**30, 13), "above the limit of 2 GiB"),
        ("matrix", b"DM " + struct.pack("<bibi", 4, -1, 4, -1), "negative size"),
        ("matrix", b"FM " + struct.pack("<bibi", 4, 2**24, 4, 13), "cut off"),
        ("vector", b"DV " + struct.pack("<bi", 4, 2**31 - 1), "above the limit"),
        ("packed_matrix", b"FP " + struct.pack("<bi", 4, 2**20), "above the limit"),
        ("int_list", struct.pack("<bi", 4, 2**28), "cut off"),
        ("token", b"x" * 100_000, "longer than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_huge_sizes_are_refused_without_allocating_them(kind, header, message):
    tracemalloc.start()
    try:
        with pytest.raises(KaldinatError, match=message):
            getattr(reader(header + bytes(100)), kind)()
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("text", [b"[1 2\n3 4]", b"\r\n [\r\n\t1 2 \r\n\r\n 3.0 4e0 ]\r\n", b"[ 1 2 ; 3 4 ]"])
def test_forms_of_a_text_matrix(text):
    assert reader(text, False).matrix().tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [(b"[ 1 2\n3 ]", "differ in length"), (b"[ 1,5 ]", "1,5"), (b"[ 1_2 ]", "underscore"), (b"[ 1 2", "cut off")],
)
def test_faults_in_a_text_matrix(text, message):
    with pytest.raises(KaldinatError, match=message):
        reader(text, False).matrix()
