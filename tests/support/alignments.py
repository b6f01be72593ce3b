"""Comparison with Kaldi's alignments of tests/data/tiny."""

import numpy as np

from kaldinat.formats.codecs import INT_VECTOR, MATRIX
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.tables import read_table


def assert_kaldis_alignments(ours, tiny):
    """Equal, but for one boundary in f4-00 where two paths cost the same to within 1e-5.

    Kaldi's single-precision likelihoods favour one, and exact arithmetic the other. Given Kaldi's likelihoods,
    the search finds Kaldi's path (tests/search).
    """
    theirs = dict(read_table(tiny / "gmm/realigned.txt", INT_VECTOR))
    ours, tied = dict(ours), theirs.pop("f4-00")
    found = ours.pop("f4-00")
    np.testing.assert_equal(ours, theirs)
    assert set(np.flatnonzero(found != tied)) <= {50, 51}

    transitions = read_model(tiny / "gmm/final.mdl").transitions
    loglikes = dict(read_table(tiny / "gmm/likes.ark", MATRIX))["f4-00"].astype(float)

    def cost(ids):
        acoustic = loglikes[np.arange(len(ids)), transitions.pdf_of_id[ids]].sum()
        return transitions.scaled_costs(1, 0.1)[ids].sum(dtype=float) - 0.1 * acoustic

    assert abs(cost(found) - cost(tied)) < 1e-5
