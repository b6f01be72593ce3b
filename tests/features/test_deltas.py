import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldinat._kernels.features import filter_frames
from kaldinat.features.deltas import add_deltas
from kaldinat.features.options import DeltaOptions
from tests.support.data_dirs import tiny_matrices


def test_kaldis_own_deltas():
    expected = tiny_matrices("tables/feats.ark")
    for key, statics in tiny_matrices("tables/mfcc.ark").items():
        assert_allclose(add_deltas(statics), expected[key], atol=1e-5)


@pytest.mark.parametrize("frames", [0, 1, 3, 50])
def test_kernel_against_its_numpy_statement(rng, frames):
    feats, filters = rng.normal(size=(frames, 5)).astype(np.float32), rng.normal(size=(2, 7)).astype(np.float32)
    neighbours = feats[np.clip(np.arange(frames)[:, None] + np.arange(-3, 4), 0, frames - 1)]
    assert_allclose(filter_frames(feats, filters), (filters @ neighbours).reshape(frames, 10), atol=1e-5)
    with pytest.raises(ValueError, match="no centre"):
        filter_frames(feats, np.ones((2, 4), np.float32))


def test_streams_are_derivatives():
    cubic = np.arange(-20.0, 21)[:, None] ** 3
    assert add_deltas(cubic, DeltaOptions(delta_order=3, delta_window=3))[20, 3] == pytest.approx(6, abs=1e-4)
    assert_allclose(add_deltas(cubic, DeltaOptions(delta_order=0)), cubic)
