import gzip
import io
import struct
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path

import kaldifst
import numpy as np
import pytest

from kaldinat.errors import KaldinatError
from kaldinat.formats.fst.graphs import FST, LATTICE, read_fst, write_fst
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.formats.wire import Reader
from kaldinat.models.fst import Fst
from tests.support.paths import Walk, assert_same_walks, lattice_walks, random_graph, random_lattice

CONST_HEADER = 65  # bytes; the flags are at 29, the start at 41, the states at 49 and the arcs at 57


def assert_equal(found, expected, tolerance=0):
    for own, other in zip(astuple(found), astuple(expected), strict=True):
        np.testing.assert_allclose(own, other, rtol=tolerance)


def parse(codec, data, binary=True):
    return codec.read(Reader(io.BufferedReader(io.BytesIO(data)), binary, "sample"))


def written(codec, values, path, form="ark"):
    with TableWriter(f"{form}:{path}", codec) as writer:
        for key, value in values.items():
            writer.write(key, value)
    return path


def by_openfst(fst):
    states = range(fst.num_states)
    arcs = [
        (state, arc.ilabel, arc.olabel, arc.weight.value, arc.nextstate)
        for state in states
        for arc in kaldifst.ArcIterator(fst, state)
    ]
    return Fst.from_arcs(fst.start, [fst.final(state).value for state in states], *zip(*arcs, strict=True))


@pytest.mark.parametrize(("name", "kind"), [("gmm/graph/HCLG.fst", "StdConstFst"), ("lang/L.fst", "StdVectorFst")])
def test_graphs_are_read_as_openfst_reads_them(name, kind, tiny):
    assert_equal(read_fst(name), by_openfst(getattr(kaldifst, kind).read(name)))


def test_a_graph_larger_than_one_read_goes_to_openfst_and_back(rng, tmp_path):
    fst = random_graph(rng, 20_000, 100_000, 50)
    write_fst(tmp_path / "ours", fst)
    kaldifst.StdVectorFst.read(str(tmp_path / "ours")).write(str(tmp_path / "theirs"))
    assert_equal(read_fst(f"cat {tmp_path}/theirs |"), fst)


def test_symbol_tables_are_passed_over(tmp_path):
    symbols = kaldifst.SymbolTable.from_str("<eps> 0\nyes 1\nno 2\n")
    fst = kaldifst.compile(
        "0 1 yes no 0.5\n1\n", isymbols=symbols, osymbols=symbols, keep_isymbols=True, keep_osymbols=True
    )
    fst.write(str(tmp_path / "named"))
    assert b"yes" in (tmp_path / "named").read_bytes()
    assert_equal(read_fst(tmp_path / "named"), Fst.from_arcs(0, [np.inf, 0], [0], [1], [2], [0.5], [1]))


def test_an_aligned_graph(tiny, tmp_path):
    data, expected = Path("gmm/graph/HCLG.fst").read_bytes(), read_fst("gmm/graph/HCLG.fst")
    arcs_at = CONST_HEADER + 20 * expected.num_states
    parts = data[:25] + struct.pack("<ii", 1, 4) + data[33:CONST_HEADER], data[CONST_HEADER:arcs_at], data[arcs_at:]
    (tmp_path / "aligned").write_bytes(b"".join(part + bytes(-len(part) % 16) for part in parts))
    assert_equal(by_openfst(kaldifst.StdConstFst.read(str(tmp_path / "aligned"))), expected)
    assert_equal(read_fst(tmp_path / "aligned"), expected)


@pytest.mark.parametrize("form", ["ark", "ark,t"])
def test_tables_of_graphs_go_to_kaldis_code_and_back(form, tiny, tmp_path):
    graphs = dict(read_table(Path("gmm/fsts.1.gz"), FST))
    ours = written(FST, graphs, tmp_path / "ours", form)
    with (
        kaldifst.SequentialVectorFstReader(f"ark:{ours}") as reader,
        kaldifst.VectorFstWriter(f"{form}:{tmp_path}/theirs") as writer,
    ):
        for key, fst in reader:
            writer.write(key, fst)
    back = dict(read_table(tmp_path / "theirs", FST))
    assert len(back) == 4
    for key, fst in graphs.items():
        assert_equal(back[key], fst, 1e-5)


def test_kaldis_lattices_are_written_back_as_they_were(tiny, tmp_path):
    text = dict(read_table("ark:gmm/lat.txt", LATTICE))
    lattices = dict(read_table(Path("gmm/lat.1.gz"), LATTICE))
    for key, lattice in lattices.items():
        assert_equal(text[key], lattice, 1e-5)
    assert written(LATTICE, text, tmp_path / "text", "ark,t").read_bytes() == Path("gmm/lat.txt").read_bytes()
    theirs = gzip.decompress(Path("gmm/lat.1.gz").read_bytes())
    properties = theirs[48:56]  # OpenFst notes what it knows of them
    assert written(LATTICE, lattices, tmp_path / "binary").read_bytes() == theirs.replace(
        properties, struct.pack("<q", 3)
    )


@pytest.mark.parametrize("form", ["ark", "ark,t"])
def test_lattices_survive_a_table(form, rng, tmp_path):
    lattices = {str(k): random_lattice(rng) for k in range(5)}
    lattices["plain"] = parse(LATTICE, b"\n0 1 5 7 1,2\n1 2 0 8\n0 2 6 0 3,4\n2 0.5,0\n\n", False)
    lattices["empty"] = parse(LATTICE, b"\n\n", False)
    assert list(lattice_walks(lattices["plain"])) == [Walk((7, 8), (5,), 1.5, 2), Walk((), (6,), 3.5, 4)]
    back = dict(read_table(written(LATTICE, lattices, tmp_path / "table", form), LATTICE))
    for key, lattice in lattices.items():
        assert_equal(back[key], lattice, 1e-6)


@pytest.mark.parametrize("form", ["ark", "ark,t"])
@pytest.mark.parametrize("compact", ["true", "false"])
def test_lattices_go_to_kaldi_and_back(compact, form, rng, tmp_path, kaldi, run):
    lattices = {str(k): random_lattice(rng, steps=3) for k in range(5)}
    ours = written(LATTICE, lattices, tmp_path / "ours", form)
    run("lattice-copy", f"--write-compact={compact}", f"ark:{ours}", f"{form}:{tmp_path}/theirs")
    back = dict(read_table(tmp_path / "theirs", LATTICE))
    for key, lattice in lattices.items():
        assert_same_walks(lattice_walks(back[key]), lattice_walks(lattice))


def test_a_huge_state_number_in_text_takes_no_memory():
    assert parse(FST, b"\n2000000000 5 1 1\n5\n\n", False).next_states.tolist() == [0]


@pytest.mark.parametrize(
    ("codec", "text", "message"),
    [
        (FST, "0 1 2", "fields"),
        (FST, "0 1 a b", "numbers"),
        (FST, "0 1 -2 2", "negative"),
        (FST, "0 1 2 2 nan", "weight"),
        (FST, "0 1 2 2 1,2", "weights of the form"),
        (LATTICE, "0 1 2\n1 0 2\n1", "cycle"),
        (LATTICE, "0 1 2 0,0,0_1\n1", "weight"),
    ],
)
def test_bad_text_is_refused(codec, text, message):
    with pytest.raises(KaldinatError, match=message):
        parse(codec, f"\n{text}\n\n".encode(), False)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [(0, 0, "not a binary FST"), (41, 999, "state"), (49, 2**40, "limit"), (49, 2**26, "cut off"), (57, 3, "agree")],
)
def test_bad_headers_are_refused(place, value, message, tiny):
    data = bytearray(Path("gmm/graph/HCLG.fst").read_bytes())
    struct.pack_into("<q", data, place, value)
    with pytest.raises(KaldinatError, match=message):
        parse(FST, data)


def test_graphs_and_lattices_are_not_confused(tiny):
    with pytest.raises(KaldinatError, match="not a lattice"):
        next(read_table(Path("gmm/lat.1.gz"), FST))
    with pytest.raises(KaldinatError, match="found a graph"):
        next(read_table(Path("gmm/fsts.1.gz"), LATTICE))


def test_damage_gives_our_error_or_none(tiny, rng, tmp_path):
    lattice = written(LATTICE, {"k": random_lattice(rng)}, tmp_path / "lattice").read_bytes()[2:]
    graphs = [(FST, Path(name).read_bytes()) for name in ("lang/L.fst", "gmm/graph/HCLG.fst")]
    for codec, data in [*graphs, (LATTICE, lattice)]:
        for place in rng.integers(len(data), size=300):
            with pytest.raises(KaldinatError):
                parse(codec, data[:place])
            with suppress(KaldinatError):
                parse(codec, data[:place] + rng.bytes(1) + data[place + 1 :])
