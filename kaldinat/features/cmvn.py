"""Statistics for mean normalisation, in Kaldi's layout."""

import numpy as np

from kaldinat.arrays import Floats


def cmvn_stats(feats: Floats) -> Floats:
    """(2, dim + 1): the sums and the count, then the sums of squares and 0. Those of several utterances add."""
    values = feats.astype(np.float64)
    return np.array([[*values.sum(axis=0), len(values)], [*(values**2).sum(axis=0), 0]])
