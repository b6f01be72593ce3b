import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldinat.errors import KaldinatError
from kaldinat.formats.models.acoustic import read_model
from kaldinat.models.transitions import HmmState, Topology, TransitionModel
from kaldinat.training.transitions import TransitionUpdateOptions, update_transitions

HMM = (HmmState(0, 0, ((0, 0.5), (1, 0.5))), HmmState(-1, -1, ()))
MODEL = TransitionModel.untrained(
    Topology((HMM,), {1: 0, 2: 0, 3: 0}), np.array([[1, 0, 0, 0], [2, 0, 0, 0], [3, 0, 1, 1]])
)
COUNTS = np.array([0.0, 9, 1, 3, 7, 2, 0])


@pytest.mark.parametrize(("shared", "expected"), [(False, [0.9, 0.1, 0.3, 0.7]), (True, [0.6, 0.4, 0.6, 0.4])])
def test_counts_become_probabilities_where_there_are_enough(shared, expected):
    updated = update_transitions(MODEL, COUNTS, TransitionUpdateOptions(share_for_pdfs=shared))
    assert_allclose(np.exp(updated.log_probs[1:]), [*expected, 0.5, 0.5], rtol=1e-6)


def test_unlike_states_cannot_share(tiny):
    model = read_model("gmm/final.mdl").transitions
    with pytest.raises(KaldinatError, match="share-for-pdfs"):
        update_transitions(model, np.ones(model.num_ids + 1), TransitionUpdateOptions(share_for_pdfs=True))
