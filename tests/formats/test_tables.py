import tracemalloc
from pathlib import Path

import kaldi_io
import kaldi_native_io
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from kaldinat.errors import KaldinatError
from kaldinat.formats import codecs
from kaldinat.formats.codecs import FLOAT, INT_VECTOR, MATRIX, POSTERIOR, TOKEN, VECTOR
from kaldinat.formats.specifiers import is_rspecifier
from kaldinat.formats.tables import RandomAccessTable, TableWriter, read_entry, read_table


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def write(wspecifier, codec, entries):
    with TableWriter(wspecifier, codec) as writer:
        for key, value in entries:
            writer.write(key, value)


@pytest.mark.parametrize(
    ("source", "codec", "mode", "expected"),
    [
        ("ark:tables/cm.ark", MATRIX, "t", "tables/cm.txt"),
        ("ark:tables/cm2.ark", MATRIX, "t", "tables/cm2.txt"),
        ("ark:tables/cm3.ark", MATRIX, "t", "tables/cm3.txt"),
        ("scp:tables/range.scp", MATRIX, "t", "tables/range.txt"),
        ("scp:tables/mfcc.scp", MATRIX, "b", "tables/mfcc.ark"),
        ("scp:head -1 tables/mfcc.scp |", codecs.COMPRESSED_MATRIX, "b", "tables/cm.ark"),
        ("ark:tables/cmvn.ark", codecs.DOUBLE_MATRIX, "b", "tables/cmvn.ark"),
        ("ark:gunzip -c gmm/ali.1.gz|", INT_VECTOR, "t", "gmm/ali.txt"),
        ("ark,s,cs:gmm/ali.1.gz", INT_VECTOR, "t", "gmm/ali.txt"),
        ("ark:gmm/post.ark", POSTERIOR, "b", "gmm/post.ark"),
        ("ark,t:sgmm/gselect.txt", codecs.INT_VECTOR_VECTOR, "t", "sgmm/gselect.txt"),
        ("ark:data/utt2spk", TOKEN, "b", "data/utt2spk"),
    ],
)
def test_copies_equal_kaldis_to_the_byte(tiny, out, source, codec, mode, expected):
    write(f"ark,{mode}:{out}", codec, read_table(source, codec))
    assert out.read_bytes() == Path(expected).read_bytes()


@pytest.mark.parametrize("mode", ["b", "t"])
@pytest.mark.parametrize(
    ("kind", "codec", "values"),
    [
        ("Float", FLOAT, [-1.25, 1e-7, 123456.7]),
        ("Int32Vector", INT_VECTOR, [[1, -2, 2**31 - 1], [], [7]]),
        ("Int32VectorVector", codecs.INT_VECTOR_VECTOR, [[[1, 2], [], [3]], []]),
        ("Posterior", POSTERIOR, [[[(1, 0.25), (9, 0.75)], [], [(2, 1.0)], []], []]),
        ("FloatVector", VECTOR, [np.float32([1.5, -2e10]), np.float32([])]),
        ("FloatMatrix", MATRIX, [np.float32([[1.5, 2], [3, 4]]), np.zeros((0, 0), np.float32)]),
    ],
)
def test_each_codec_against_kaldis_code(tmp_path, out, kind, codec, values, mode):
    for form in "bt":
        with getattr(kaldi_native_io, f"{kind}Writer")(f"ark,{form}:{tmp_path / form}") as writer:
            for index, value in enumerate(values):
                writer.write(f"key{index}", value)
    for form in "bt":
        write(f"ark,{mode}:{out}", codec, read_table(tmp_path / form, codec))
        assert out.read_bytes() == (tmp_path / mode).read_bytes()


def test_kaldi_io_reads_our_archive_and_script(tmp_path, rng):
    values = {key: rng.normal(size=(3, 2)).astype(np.float32) for key in "ab"}
    write(f"ark,scp:{tmp_path}/x.ark,{tmp_path}/x.scp", MATRIX, values.items())
    np.testing.assert_equal(dict(kaldi_io.read_mat_scp(f"{tmp_path}/x.scp")), values)
    np.testing.assert_equal(dict(kaldi_io.read_mat_ark(f"{tmp_path}/x.ark")), values)


def test_an_archive_may_mix_every_kind_of_matrix(tiny, out):
    key, truth = next(read_table("ark:tables/mfcc.ark", MATRIX))
    write(out, codecs.DOUBLE_MATRIX, [(key, truth), ("empty", np.zeros((0, 13)))])
    mixed = f"ark:cat tables/cm.ark tables/cm2.txt tables/cm2.ark tables/cm3.ark {out} tables/mfcc.ark |"
    found = [value for _, value in read_table(mixed, MATRIX)]
    assert found.pop(5).shape == (0, 0)
    assert len(found) == 9
    for value in found[:6]:
        assert value.dtype == np.float32
        assert value.flags.writeable
        assert_allclose(value, truth, atol=0.5)


def test_the_wrong_kind_of_value_is_named(tiny, out):
    write(out, VECTOR, [("utt", np.ones(3))])
    with pytest.raises(KaldinatError, match=r"entry utt of .*expected a matrix but found a vector"):
        list(read_table(out, MATRIX))
    for source in ("ark:gmm/ali.1.gz", "ark:gmm/ali.txt"):
        for codec, message in ((MATRIX, "expected a.* matrix"), (POSTERIOR, "ali-to-post")):
            with pytest.raises(KaldinatError, match=message):
                list(read_table(source, codec))
    with pytest.raises(KaldinatError, match="expected an archive"):
        list(read_table("ark:gmm/final.mdl", MATRIX))


def test_ranges_are_inclusive(tiny):
    whole = read_entry("a", "tables/mfcc.ark:6", MATRIX)
    assert len(whole) == 96
    for text, part in {"0:0": whole[:1], ":,2:4": whole[:, 2:5], "90:98": whole[90:], "5:6,:": whole[5:7]}.items():
        assert_array_equal(read_entry("a", f"tables/mfcc.ark:6[{text}]", MATRIX), part)
    for text in ("5:4", "0:99", "96:97", ":,0:13", "", "1", "-1:4"):
        with pytest.raises(KaldinatError, match="range of entry a"):
            read_entry("a", f"tables/mfcc.ark:6[{text}]", MATRIX)


@pytest.mark.parametrize("mode", ["b", "t"])
@pytest.mark.parametrize(
    ("codec", "value"),
    [(MATRIX, np.eye(2)), (codecs.COMPRESSED_MATRIX, np.eye(9)[:, :2]), (INT_VECTOR, [10, 20]), (FLOAT, 1.5)],
)
def test_every_cut_inside_an_entry_is_an_error(out, codec, value, mode):
    write(f"ark,{mode}:{out}", codec, [("key", value)])
    entry = out.read_bytes()
    for length in range(1, len(entry.removesuffix(b"]\n")) + entry.endswith(b"]\n")):
        out.write_bytes(entry + entry[:length])
        with pytest.raises(KaldinatError, match="cut off"):
            list(read_table(out, codec))
        assert len(list(read_table(f"ark,p:{out}", codec))) == 1


def test_a_pipe_that_fails_between_entries_is_an_error(tiny):
    with pytest.raises(KaldinatError, match="status 2"):
        list(read_table("ark:cat tables/mfcc.ark; exit 2 |", MATRIX))


def test_a_failed_pipe_shows_with_its_last_entry(tiny):
    with RandomAccessTable("ark:cat gmm/ali.txt; exit 2 |", INT_VECTOR) as table:
        assert len(table.get("f2-00")) == 96
        with pytest.raises(KaldinatError, match="status 2"):
            table.get("m3-00")
        with pytest.raises(KaldinatError, match="status 2"):
            table.close()


def test_a_script_with_a_missing_file(tiny, out):
    out.write_text("a absent.ark:6\r\n\r\nb\ttables/mfcc.ark:6\r\nc tables/mfcc.ark:999999")
    with pytest.raises(KaldinatError, match=r"absent\.ark"):
        list(read_table(f"scp:{out}", MATRIX))
    assert [key for key, _ in read_table(f"scp,p:{out}", MATRIX)] == ["b"]
    with RandomAccessTable(f"scp:{out}", MATRIX) as table:
        assert table.get("b").shape == (96, 13)
        assert table.get("z") is None
        with pytest.raises(KaldinatError, match="cut off"):
            table.get("c")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_alignments_from_windows(out, encoding):
    out.write_bytes("a\t1 2\r\n\r\nempty\r\nb 3\r\n".encode(encoding))
    assert {key: value.tolist() for key, value in read_table(out, INT_VECTOR)} == {"a": [1, 2], "empty": [], "b": [3]}
    out.write_bytes(b"a one\r\nb two")
    assert dict(read_table(out, TOKEN)) == {"a": "one", "b": "two"}


@given(
    stored=st.lists(st.integers(0, 9), unique=True),
    asked=st.lists(st.integers(0, 9)),
    flags=st.sampled_from(["", ",s", ",cs", ",s,cs", ",o"]),
    form=st.sampled_from(["{}.ark", "{}.gz", "cat {}.ark |"]),
)
def test_random_access_behaves_as_a_dict(tmp_path_factory, stored, asked, flags, form):
    stem = tmp_path_factory.getbasetemp() / "random_access"
    values = {str(key): [key] * 500 * key for key in (sorted(stored) if ",s" in flags else stored)}
    write(stem.with_suffix(".gz" if "gz" in form else ".ark"), INT_VECTOR, values.items())
    with RandomAccessTable(f"ark{flags}:{form.format(stem)}", INT_VECTOR) as table:
        for key in map(str, sorted(asked) if "cs" in flags else asked):
            found = table.get(key)
            assert (found if found is None else found.tolist()) == values.get(key)


@pytest.mark.parametrize(
    ("flags", "stored", "asked", "message"),
    [(",s", "ba", "c", "not sorted"), (",s,cs", "ab", "ba", "option cs"), ("", "aba", "c", "twice")],
)
def test_broken_promises_of_order(out, flags, stored, asked, message):
    write(out, FLOAT, [(key, 1.0) for key in stored])
    with pytest.raises(KaldinatError, match=message), RandomAccessTable(f"ark{flags}:{out}", FLOAT) as table:
        for key in asked:
            table.get(key)


@pytest.mark.parametrize("form", ["ark:{}", "ark:cat {} |", "ark,s,cs:cat {} |"])
def test_random_access_keeps_no_values(out, form):
    keys = [f"{index:03}" for index in range(100)]
    write(out, MATRIX, ((key, np.ones((1000, 13))) for key in keys))
    tracemalloc.start()
    try:
        with RandomAccessTable(form.format(out), MATRIX) as table:
            assert all(table.get(key).shape == (1000, 13) for key in keys[50:])
        assert tracemalloc.get_traced_memory()[1] < out.stat().st_size / 8
    finally:
        tracemalloc.stop()


def test_tables_appear_only_on_success(tmp_path):
    with pytest.raises(KaldinatError, match="white space"):
        write(f"ark,scp,f:{tmp_path}/x.ark,{tmp_path}/x.scp", FLOAT, [("a", 1.0), ("b c", 2.0)])
    write("", FLOAT, [("a", 1.0)])
    assert not list(tmp_path.iterdir())


def test_writing_through_a_script(tmp_path, out):
    out.write_text(f"a {tmp_path}/a file\n")
    write(f"scp:{out}", VECTOR, [("a", np.ones(2))])
    assert dict(read_table(f"scp:{out}", VECTOR))["a"].tolist() == [1, 1]
    with pytest.raises(KaldinatError, match="where to write b"):
        write(f"scp:{out}", VECTOR, [("b", np.ones(2))])


def test_specifiers(tmp_path):
    assert all(map(is_rspecifier, ["ark:-", "ark,s,cs:a,b |", "p,scp:x", "ark,bg:x"]))
    assert not any(map(is_rspecifier, ["HCLG.fst", "x.ark:12", "ark,scp:a,b", "ark,x:a", "ark", ""]))
    with pytest.raises(KaldinatError, match="write ark:FILE"):
        list(read_table("feats.ark", MATRIX))
    for wspecifier in ("scp,ark:a,b", "ark,scp:a", f"ark,scp:-,{tmp_path}/b", f"ark,scp:{tmp_path}/a\nb,{tmp_path}/b"):
        with pytest.raises(KaldinatError, match=r"not a wspecifier|A script cannot"):
            write(wspecifier, MATRIX, [])
