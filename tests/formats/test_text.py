import pytest

from kaldinat.errors import KaldinatError
from kaldinat.formats.text import read_ints, read_keyed, read_symbols, write_keyed

CLEAN = "a café au lait\nb two\nc\n"
FORMS = {
    "clean": CLEAN.encode(),
    "tabs": CLEAN.replace("a c", "a\tc").replace("b ", "b\t\t").encode(),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "joined files with boms": b"".join(line.encode("utf-8-sig") for line in CLEAN.splitlines(True)),
    "utf-16": CLEAN.encode("utf-16"),
    "blank lines and spaces": ("\n" + CLEAN.replace("\n", "  \n \n ")).encode(),
    "no final newline": CLEAN.rstrip().encode(),
    "repeated line": (CLEAN + "b two\n").encode(),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "list"


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_list(file, form):
    file.write_bytes(FORMS[form])
    assert read_keyed(file) == {"a": "café au lait", "b": "two", "c": ""}


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_keyed, b"a 1\n\na 2\n", "line 3: the id a is a duplicate"),
        (read_keyed, b"a 1\nb caf\xe9\n", "line 2: not plain UTF-8.*iconv"),
        (read_keyed, "a 1\n".encode("utf-16-le"), "line 1: not plain UTF-8"),
        (read_keyed, "a 1\n".encode("utf-16")[:-1], "cut off"),
        (read_symbols, b"a 1\nb\n", "line 2.*whole number"),
        (read_symbols, b"a 1\nb 1\n", "line 2: give b one number"),
        (read_ints, b"1_2\n", "line 1.*'1_2'"),
        (read_ints, b"9999999999\n", "whole number"),
    ],
)
def test_ambiguous_files_name_the_line(file, read, content, message):
    file.write_bytes(content)
    with pytest.raises(KaldinatError, match=message):
        read(file)


def test_kaldis_lists(tiny):
    assert read_symbols("lang/words.txt")["<eps>"] == 0
    assert read_ints("lang/phones/silence.csl") == [1]
    assert read_ints("echo 1:2:30 4 |") == [1, 2, 30, 4]


def test_lists_are_written_in_byte_order(file):
    write_keyed(file, {"1_2": "x", "13_1": "y", "a": "", "B": "z"})
    assert file.read_text() == "13_1 y\n1_2 x\nB z\na\n"
