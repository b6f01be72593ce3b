import numpy as np
import pytest
from scipy.ndimage import grey_opening, uniform_filter1d

from kaldinat.features.running import opening, running_mean


@pytest.mark.parametrize("size", [1, 5, 10, 81])
@pytest.mark.parametrize("shape", [(40,), (200, 3)])
def test_running_means_are_scipys(rng, shape, size):
    values = rng.normal(size=shape)
    np.testing.assert_allclose(running_mean(values, size), uniform_filter1d(values, size, axis=0), atol=1e-12)


def test_the_opening_is_scipys(rng):
    values = rng.normal(size=(70, 3))
    np.testing.assert_array_equal(opening(values, 31), grey_opening(values, (31, 1)))
