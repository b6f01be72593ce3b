import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldinat.errors import KaldinatError
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.options import MfccOptions


@pytest.mark.parametrize("changes", [{}, {"htk_compat": True}, {"cepstral_lifter": 0, "num_ceps": 23}])
def test_inverse_is_the_pseudo_inverse(changes):
    basis = CepstralBasis.from_options(MfccOptions(**changes))
    assert_allclose(basis.inverse, np.linalg.pinv(basis.matrix), atol=1e-12)


def test_htk_puts_c0_last():
    basis = CepstralBasis.from_options(MfccOptions(htk_compat=True))
    assert basis.order.tolist() == [*range(1, 13), 0]
    assert_allclose(basis.matrix[-1], np.sqrt(2 / 23))


@pytest.mark.parametrize(
    ("changes", "message"), [({"use_energy": True}, "set --use-energy=false"), ({"cepstral_lifter": 2}, "removes")]
)
def test_features_that_cannot_be_compensated(changes, message):
    with pytest.raises(KaldinatError, match=message):
        CepstralBasis.from_options(MfccOptions(**changes))
