import gzip

import pytest
from hypothesis import given, strategies as st

from kaldinat.directories.alignments import read_alignments
from kaldinat.errors import KaldinatError
from kaldinat.formats.codecs import INT_VECTOR
from kaldinat.formats.tables import TableWriter
from tests.support.data_dirs import write_files

KEYS = st.lists(st.integers(0, 20), unique=True)


def read(folder, keys):
    return [(key, ids if ids is None else ids.tolist()) for key, ids in read_alignments(folder, keys)]


@given(KEYS, KEYS, st.lists(st.tuples(st.sampled_from("bt"), st.sampled_from(["", ".gz"])), min_size=1, max_size=12))
def test_any_split_order_and_form(tmp_path_factory, stored, asked, forms):
    folder = tmp_path_factory.mktemp("ali")
    for index, (mode, suffix) in enumerate(forms):
        with TableWriter(f"ark,{mode}:{folder}/ali.{index + 1}{suffix}", INT_VECTOR) as writer:
            for key in stored[index :: len(forms)]:
                writer.write(str(key), [key] * key)
    assert read(folder, list(map(str, asked))) == [(str(key), [key] * key if key in stored else None) for key in asked]


def test_files_of_an_earlier_run_are_ignored(tmp_path, caplog):
    write_files(tmp_path, {"num_jobs": "1\r\n", "ali.1": "a 1\n", "ali.2": "b 2\n"})
    assert read(tmp_path, ["a", "b"]) == [("a", [1]), ("b", None)]
    assert "ali.2" in caplog.text


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "no alignments"),
        ({"num_jobs": "2", "ali.1": "a 1\n"}, r"lacks ali\.2\.gz"),
        ({"ali.1.gz": gzip.compress(b"a 1\nb 2\n")[:-12]}, "cut off"),
        ({"ali.1.gz": gzip.compress(b"a 1\nb 2\n")[:-2]}, "cut off"),
        ({"ali.1": "a 1\n", "ali.2.gz": ""}, r"ali\.2\.gz is empty"),
    ],
)
def test_incomplete_directories(tmp_path, files, message):
    with pytest.raises(KaldinatError, match=message):
        read(write_files(tmp_path, files), ["a", "b"])
