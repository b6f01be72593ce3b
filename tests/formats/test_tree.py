from pathlib import Path

import pytest

from kaldinat.errors import KaldinatError
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.tree import read_tree, write_tree
from kaldinat.models.tree import Split, Tree


@pytest.mark.parametrize(("source", "expected"), [("tree", "tree.txt"), ("tree.txt", "tree"), ("mono.tree",) * 2])
def test_copies_equal_kaldis_to_the_byte(tiny, tmp_path, source, expected):
    write_tree(tmp_path / "tree", read_tree(f"gmm/{source}"), binary=not expected.endswith(".txt"))
    assert (tmp_path / "tree").read_bytes() == Path("gmm", expected).read_bytes()


def test_the_tree_gives_the_states_of_kaldis_model(tiny):
    tree, transitions = read_tree("gmm/tree"), read_model("gmm/final.mdl").transitions
    phones = transitions.topology.phones
    states = {
        (phone, state, tree.pdf([left, phone, right], state))
        for phone in phones
        for state in range(transitions.topology.num_pdf_classes(phone))
        for left in [0, *phones]
        for right in [0, *phones]
    }
    assert states == set(map(tuple, transitions.tuples[:, :3].tolist()))
    assert tree.num_pdfs == transitions.num_pdfs
    assert tree.pdf([0, 99, 0], 0) is None


def test_a_very_deep_tree(tmp_path):
    node = 0
    for phone in range(1, 3000):
        node = Split(0, frozenset([phone]), phone, node)
    write_tree(tmp_path / "tree", Tree(1, 0, node))
    assert read_tree(tmp_path / "tree").pdf([7], 0) == 7


def test_a_question_outside_the_window(tmp_path):
    (tmp_path / "tree").write_text("ContextDependency 1 0 ToPdf TE 2 1 ( CE 0 ) EndContextDependency")
    with pytest.raises(KaldinatError, match="outside its window"):
        read_tree(tmp_path / "tree")
