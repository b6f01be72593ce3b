from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from kaldinat import CepstralBasis, Distortion, MfccOptions
from kaldinat.compensation.background import Background
from kaldinat.compensation.gmm.extended import ExtendedVtsCompensator
from kaldinat.compensation.gmm.plain import GmmCompensator
from kaldinat.compensation.gmm.windows import clean_covariance, windows_of
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.features.options import DeltaOptions
from kaldinat.features.projection import Projection
from kaldinat.models.posteriors import Posteriors
from tests.support.projected import PROJECTION, projected_model

BASIS = CepstralBasis.from_options(MfccOptions())
MISMATCH = Mismatch(BASIS, 1.0, 3, PROJECTION)
GMMS = projected_model().pdfs
PDFS = np.arange(GMMS.num_pdfs)
# Noise that is independent from frame to frame but for their overlap, and so known exactly.
LAGS = np.abs(np.subtract.outer(np.arange(9), np.arange(9)))
NOISE = np.kron((LAGS == 0) + 0.25 * (LAGS == 1), np.diag(0.02 * np.square(BASIS.matrix).sum(axis=1)))
DELTAS = Projection.of_deltas(DeltaOptions(), 13).stored
DISTORTION = Distortion(
    np.r_[75, -10, np.zeros(37)], np.diag(DELTAS @ NOISE @ DELTAS.T), np.r_[np.linspace(-4, 4, 13), np.zeros(26)]
)


def compensator(gmms=GMMS):
    return ExtendedVtsCompensator(gmms, MISMATCH, np.arange(gmms.num_gaussians))


def test_no_distortion_leaves_the_model_as_it_is():
    noisy = compensator().noisy_gmms(Background(compensator()).undistorted, PDFS)
    assert_allclose(noisy.means, GMMS.means, atol=0.05)
    assert_allclose(noisy.variances, GMMS.variances, rtol=0.02)


def test_the_view_of_a_model_whose_matrix_is_the_deltas_is_the_model_on_deltas():
    view, original = compensator().unprojected().model, projected_model(1, 0).pdfs
    assert_allclose(view.means, original.means, atol=1e-5)
    assert_allclose(view.variances, original.variances, rtol=1e-5)


@pytest.mark.parametrize("gaussian", [0, 40, 90])
def test_a_gaussian_has_the_moments_of_its_linearised_window(gaussian):
    matrix, covariance = PROJECTION.stored[:, :-1], clean_covariance(BASIS, 9)
    gain = covariance @ matrix.T @ np.linalg.inv(matrix @ covariance @ matrix.T)
    window = windows_of(MISMATCH).means(GMMS)[gaussian]
    assert_allclose(matrix @ window.ravel() + PROJECTION.stored[:, -1], GMMS.means[gaussian], atol=1e-6)
    frames, jacobians = MISMATCH.linearise(window, DISTORTION.noise_mean[:13], DISTORTION.channel[:13])
    speech = matrix @ block_diag(*jacobians)
    clean = gain @ np.diag(GMMS.variances[gaussian]) @ gain.T + covariance - gain @ matrix @ covariance
    variance = np.diag(speech @ clean @ speech.T + (matrix - speech) @ NOISE @ (matrix - speech).T)
    noisy = compensator().noisy_gmms(DISTORTION, PDFS)
    assert_allclose(noisy.means[gaussian], matrix @ frames.ravel() + PROJECTION.stored[:, -1], atol=2e-3)
    assert_allclose(noisy.variances[gaussian], variance, rtol=2e-3)


def test_the_statistics_are_the_gradients_of_the_likelihood(rng):
    """By finite differences. The gradient by a mean holds the noisy variances fixed, as the papers' does."""
    pdf, noisy = np.array([20]), compensator().noisy_gmms(DISTORTION, np.array([20]))
    scored = noisy.means[0] + rng.normal(size=(50, 39)) * np.sqrt(noisy.variances[0])
    feats, stats = np.hstack([np.zeros((50, 39)), scored]).astype(np.float32), compensator().new_stats()
    compensator().e_step(DISTORTION, feats, Posteriors.from_alignment(np.full(50, 20))).accumulate(stats, DISTORTION)

    def slope(field, moved):
        ends = [
            getattr(compensator(replace(GMMS, **{field: moved(h)})).noisy_gmms(DISTORTION, pdf), field)
            for h in (0.01, -0.01)
        ]
        scorers = (GmmCompensator(replace(noisy, **{field: end})).scorer(DISTORTION) for end in ends)
        return np.subtract(*(each.loglikes(feats[:, 39:].copy()).sum(dtype=float) for each in scorers)) / 0.02

    step = rng.normal(size=GMMS.means.shape)
    shift = step * np.sqrt(GMMS.variances)
    assert slope("means", lambda h: GMMS.means + h * shift) == pytest.approx(
        (stats.mean_gradient * shift).sum(), rel=0.03
    )
    by_variance = slope("variances", lambda h: GMMS.variances * np.exp(h * step))
    assert by_variance == pytest.approx((stats.variance_gradient * step).sum(), rel=0.03)
