from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from kaldinat import CepstralBasis, Distortion, MfccOptions, add_deltas, compute_mfcc
from kaldinat.compensation.gmm.extended import ExtendedVtsCompensator
from kaldinat.compensation.gmm.plain import GmmCompensator
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.sgmm.jud import ProjectedJud
from kaldinat.compensation.ubm import Ubm
from kaldinat.compensation.windows import default_covariance, windows_of
from kaldinat.features.options import DeltaOptions
from kaldinat.features.projection import Projection, SpliceOptions
from kaldinat.models.posteriors import Posteriors
from kaldinat.training.lda import estimate_lda, lda_stats
from tests.support.data_dirs import tiny_samples
from tests.support.projected import PROJECTION, projected_model

BASIS = CepstralBasis.from_options(MfccOptions())
MISMATCH = Mismatch(BASIS, 1.0, 3, PROJECTION)
GMMS = projected_model().pdfs
PDFS = np.arange(GMMS.num_pdfs)
# Noise that is independent from frame to frame but for their overlap, and so known exactly.
LAGS = np.abs(np.subtract.outer(np.arange(9), np.arange(9)))
NOISE = np.kron((LAGS == 0) + 0.25 * (LAGS == 1), np.diag(0.02 * np.square(BASIS.matrix).sum(axis=1)))
DELTAS = Projection.of_deltas(DeltaOptions(), 13).to_matrix()
DISTORTION = Distortion(
    np.r_[75, -10, np.zeros(37)], np.diag(DELTAS @ NOISE @ DELTAS.T), np.r_[np.linspace(-4, 4, 13), np.zeros(26)]
)


def compensator(gmms=GMMS):
    return ExtendedVtsCompensator(gmms, MISMATCH, np.arange(gmms.num_gaussians))


def test_no_distortion_leaves_the_model_as_it_is():
    noisy = compensator().noisy_gmms(Ubm(compensator()).undistorted, PDFS)
    assert_allclose(noisy.means, GMMS.means, atol=0.05)
    assert_allclose(noisy.variances, GMMS.variances, rtol=0.02)


def test_the_view_of_a_model_whose_matrix_is_the_deltas_is_the_model_on_deltas():
    view, original = compensator().unprojected().model, projected_model(1, 0).pdfs
    assert_allclose(view.means, original.means, atol=1e-5)
    assert_allclose(view.variances, original.variances, rtol=1e-5)


@pytest.mark.usefixtures("simd_path")
@pytest.mark.parametrize("gaussian", [0, 40, 90])
def test_a_gaussian_has_the_moments_of_its_linearised_window(gaussian):
    matrix, covariance = PROJECTION.matrix.reshape(39, -1), default_covariance(BASIS, 9)
    gain = covariance @ matrix.T @ np.linalg.inv(matrix @ covariance @ matrix.T)
    window = windows_of(MISMATCH).means(GMMS.means)[gaussian]
    assert_allclose(matrix @ window.ravel() + PROJECTION.offset, GMMS.means[gaussian], atol=1e-4)
    frames, jacobians = MISMATCH.linearise(window, DISTORTION.noise_mean[:13], DISTORTION.channel[:13])
    speech = matrix @ block_diag(*jacobians)
    clean = gain @ np.diag(GMMS.variances[gaussian]) @ gain.T + covariance - gain @ matrix @ covariance
    variance = np.diag(speech @ clean @ speech.T + (matrix - speech) @ NOISE @ (matrix - speech).T)
    noisy = compensator().noisy_gmms(DISTORTION, PDFS)
    assert_allclose(noisy.means[gaussian], matrix @ frames.ravel() + PROJECTION.offset, atol=2e-3)
    assert_allclose(noisy.variances[gaussian], variance, rtol=2e-3)


@pytest.mark.usefixtures("simd_path")
def test_the_statistics_are_the_gradients_of_the_likelihood(rng):
    """By finite differences. The gradient by a mean holds the noisy variances fixed, as the papers' does."""
    pdf, noisy = np.array([20]), compensator().noisy_gmms(DISTORTION, np.array([20]))
    scored = noisy.means[0] + rng.normal(size=(50, 39)) * np.sqrt(noisy.variances[0])
    feats, stats = scored.astype(np.float32), compensator().new_stats()
    compensator().e_step(DISTORTION, feats, Posteriors.from_alignment(np.full(50, 20))).accumulate(stats, DISTORTION)

    def slope(field, moved):
        ends = [
            getattr(compensator(replace(GMMS, **{field: moved(h)})).noisy_gmms(DISTORTION, pdf), field)
            for h in (0.01, -0.01)
        ]
        scorers = (GmmCompensator(replace(noisy, **{field: end})).scorer(DISTORTION) for end in ends)
        return np.subtract(*(each.loglikes(feats).sum(dtype=float) for each in scorers)) / 0.02

    step = rng.normal(size=GMMS.means.shape)
    shift = step * np.sqrt(GMMS.variances)
    assert slope("means", lambda h: GMMS.means + h * shift) == pytest.approx(
        (stats.mean_gradient * shift).sum(), rel=0.03
    )
    by_variance = slope("variances", lambda h: GMMS.variances * np.exp(h * step))
    assert by_variance == pytest.approx((stats.variance_gradient * step).sum(), rel=0.03)


def test_pitch_is_left_alone_and_does_not_change_the_cepstra(rng):
    kept = np.arange(48) % 16 < 13
    means, variances = rng.normal(size=(GMMS.num_gaussians, 48)), rng.uniform(0.1, 1, (GMMS.num_gaussians, 48))
    plain = projected_model(1, 0).pdfs
    means[:, kept], variances[:, kept] = plain.means, plain.variances
    with_pitch, without = (
        ExtendedVtsCompensator(
            gmms, Mismatch(BASIS, 1.0, 3, Projection.of_deltas(DeltaOptions(), gmms.dim // 3)), np.arange(len(means))
        ).noisy_gmms(DISTORTION, PDFS)
        for gmms in (replace(plain, means=means, variances=variances), plain)
    )
    assert_allclose(with_pitch.means[:, ~kept], means[:, ~kept], atol=1e-4)
    assert_allclose(with_pitch.variances[:, ~kept], variances[:, ~kept], rtol=1e-3)
    assert_allclose(with_pitch.means[:, kept], without.means, atol=1e-3)
    assert_allclose(with_pitch.variances[:, kept], without.variances, rtol=1e-3)


def test_the_full_lda_matrix_gives_the_windows_that_the_data_has(rng):
    """Against a regression on the frames themselves, whose covariance is nothing like the default."""
    pdfs = rng.integers(10, size=20000)
    windows = (rng.normal(size=(20000, 39)) + rng.normal(size=(10, 39))[pdfs]) @ rng.normal(size=(39, 39))
    windows -= windows.mean(axis=0)
    full = estimate_lda(lda_stats(windows, pdfs, 10))
    projection = Projection.of_matrix(SpliceOptions(1, 1), full[:20]).with_full_lda(full)
    projected = windows @ full[:20].T
    expected = projected @ np.linalg.lstsq(projected, windows)[0]
    found = windows_of(Mismatch(BASIS, 1.0, 3, projection)).means(projected)
    assert_allclose(found.reshape(expected.shape), expected, atol=0.05)


def test_the_cepstra_come_back_from_projected_features():
    statics = compute_mfcc(tiny_samples())
    errors = windows_of(MISMATCH).streams(PROJECTION(statics)) - add_deltas(statics)
    assert (errors.std(axis=0) < 0.05 * add_deltas(statics).std(axis=0)).all()


def test_jud_for_an_sgmm_has_the_moments_of_extended_vts():
    jud, noisy = ProjectedJud.linearise(MISMATCH, GMMS.means, DISTORTION), compensator().noisy_gmms(DISTORTION, PDFS)
    covariances = jud.covariances(GMMS.variances[..., None] * np.eye(39))
    assert_allclose(jud.means, noisy.means, atol=2e-3)
    assert_allclose(np.einsum("ndd->nd", covariances), noisy.variances, rtol=2e-3)
