import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kaldinat.errors import UtteranceError
from kaldinat.formats.codecs import INT_VECTOR, INT_VECTOR_VECTOR
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.tables import read_table
from kaldinat.models.transitions import NO_PDF, HmmState, Topology, TransitionModel


def test_pdfs_and_phones_are_kaldis(tiny):
    transitions = read_model("gmm/final.mdl").transitions
    pdfs = dict(read_table("ark:gmm/pdfs.txt", INT_VECTOR))
    spans = dict(read_table("ark:sed 's/$/;/' gmm/phones.txt |", INT_VECTOR_VECTOR))
    for key, alignment in read_table("ark:gmm/ali.txt", INT_VECTOR):
        phones, lengths = np.transpose(spans.pop(key))
        assert_array_equal(transitions.pdf_of_id[alignment], pdfs[key])
        assert_array_equal(transitions.phone_of_id[alignment], np.repeat(phones, lengths))
        assert_array_equal(transitions.phone_of_id[alignment[transitions.is_final[alignment]]], phones)
    assert not spans


@pytest.fixture
def branching():
    hmm = (HmmState(0, 0, ((0, 0.6), (1, 0.3), (2, 0.1))), HmmState(1, 1, ((2, 1.0),)), HmmState(NO_PDF, NO_PDF, ()))
    return TransitionModel.untrained(Topology((hmm,), {1: 0}), np.array([[1, 0, 0, 0], [1, 1, 1, 1]]))


def test_numbering(branching):
    assert branching.first_id_of_state.tolist() == [1, 4, 5]
    assert branching.state_of_id.tolist() == [0, 0, 0, 0, 1]
    assert np.flatnonzero(branching.is_self_loop).tolist() == [1]
    assert np.flatnonzero(branching.is_final).tolist() == [3, 4]


def test_scaled_costs(branching):
    expected = 0.1 * np.log([1, 0.6, 0.4, 0.4, 1]) + 2 * np.log([1, 1, 0.75, 0.25, 1])
    assert_allclose(branching.scaled_costs(2, 0.1), -expected, atol=1e-6)


@pytest.mark.parametrize("ids", [[1, 0], [5]])
def test_ids_of_another_model(branching, ids):
    branching.check_ids(np.array([1, 4]))
    with pytest.raises(UtteranceError, match="outside 1 to 4"):
        branching.check_ids(np.array(ids))
