"""The kernels against their NumPy statements, and their gradients against finite differences of those."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldinat._kernels import gmm as kernels
from kaldinat.compensation.distortion import Distortion
from kaldinat.features.options import MfccOptions
from kaldinat.models.clustering import gaussian_priors
from kaldinat.models.posteriors import Posteriors
from tests.support import numpy_vts
from tests.support.simulated_gmm import World

FRONT_ENDS = {
    "kaldi": {},
    "no-phase": {"alpha": 0.0},
    "htk": {"mfcc": MfccOptions(htk_compat=True), "alpha": 2.5},
    "even-no-lifter": {"mfcc": MfccOptions(num_ceps=8, num_mel_bins=16, cepstral_lifter=0), "streams": 2},
    "square-statics": {"mfcc": MfccOptions(num_ceps=20, num_mel_bins=20), "streams": 1},
    "four-streams": {"mfcc": MfccOptions(num_ceps=5, num_mel_bins=7), "streams": 4},
    "two-cepstra": {"mfcc": MfccOptions(num_ceps=2, num_mel_bins=3)},
    "largest": {"mfcc": MfccOptions(num_ceps=48, num_mel_bins=256), "streams": 4},
}
CASES = [(name, method) for name in FRONT_ENDS for method in ("vts", "jud")]
CASES.remove(("largest", "jud"))  # slow, and JUD has no buffers of its own
pytestmark = pytest.mark.usefixtures("simd_path")


class Case:
    def __init__(self, rng, front_end, method):
        self.world = world = World(rng, **FRONT_ENDS[front_end])
        self.gmms = world.gmms
        self.compensator = world.compensator(compensation=method, num_classes=11)
        self.points = None
        if method == "jud":
            members = (self.compensator.classes[:, None] == self.compensator.classes) * gaussian_priors(self.gmms)
            self.points = members @ self.gmms.means[:, : world.ceps] / members.sum(axis=1, keepdims=True)
        self.distortion = world.distortion(dynamic=0.1)
        self.feats, self.posteriors = world.utterance(self.distortion, 150)
        self.sums, self.loglike = numpy_vts.moments(self.noisy_gmms(), self.feats, self.posteriors.ids)
        self.auxiliary = self.compensator.e_step(self.distortion, self.feats, self.posteriors)
        # Derivatives are taken away from the E-step's distortion, as in training.
        self.moved = replace(self.distortion, channel=self.distortion.channel * 1.2)

    def noisy(self, distortion, gmms=None):
        gmms = gmms or self.gmms
        return numpy_vts.compensate(
            gmms.means, gmms.variances, distortion, self.world.basis, self.world.alpha, self.points
        )

    def noisy_gmms(self):
        noisy = self.noisy(self.distortion)
        return replace(self.gmms, means=noisy.means, variances=noisy.variances)

    def auxf(self, distortion, gmms=None):
        return numpy_vts.auxf(self.sums, self.noisy(distortion, gmms))


@pytest.fixture(params=CASES, ids="-".join)
def case(request, rng):
    return Case(rng, *request.param)


def finite_differences(function, values):
    steps = 1e-5 * np.eye(values.size).reshape(-1, *values.shape)
    return np.reshape([(function(values + step) - function(values - step)) / 2e-5 for step in steps], values.shape)


def assert_close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-3, atol=2e-4 * np.abs(expected).max(initial=0))


def test_compensation(case):
    actual, expected = case.compensator.compensated(case.distortion), case.noisy(case.distortion)
    assert_allclose(actual.means, expected.means, atol=2e-4)
    assert_allclose(actual.variances, expected.variances, rtol=1e-4)


def test_scores_of_all_and_of_some_pdfs(case):
    expected, some = numpy_vts.loglikes(case.noisy_gmms(), case.feats), np.array([4, 0, 2])
    assert_allclose(case.compensator.scorer(case.distortion).loglikes(case.feats), expected, rtol=1e-4, atol=5e-3)
    actual = case.compensator.scorer(case.distortion, some).loglikes(case.feats[:25])
    assert_allclose(actual, expected[:25, some], rtol=1e-4, atol=5e-3)


def test_likelihood_and_auxiliary_function(case):
    assert case.auxiliary.loglike == pytest.approx(case.loglike, rel=1e-5)
    change = case.auxiliary.auxf(case.moved) - case.auxiliary.auxf(case.distortion)
    assert change == pytest.approx(case.auxf(case.moved) - case.auxf(case.distortion), rel=1e-3, abs=0.01)


def test_distortion_gradients(case):
    at, c = case.moved, case.world.ceps
    slopes = case.auxiliary.derivatives(at, dynamic_means=True)
    by_noise = finite_differences(lambda v: case.auxf(replace(at, noise_mean=v)), at.noise_mean)
    by_channel = finite_differences(lambda v: case.auxf(replace(at, channel=v)), at.channel[:c])
    by_variance = finite_differences(
        lambda v: case.auxf(replace(at, noise_variance=np.exp(v))), np.log(at.noise_variance)
    )
    assert_close(slopes.gradient, np.concatenate([by_noise[:c], by_channel]))
    assert_close(slopes.dynamic_gradient.ravel(), by_noise[c:])
    assert_close(slopes.variance_gradient, by_variance)


def test_distortion_curvatures(case):
    noisy, slopes = case.noisy(case.moved), case.auxiliary.derivatives(case.moved, dynamic_means=True)
    f = np.eye(case.world.ceps) - noisy.jacobians
    both, _ = numpy_vts.curvatures(case.sums, noisy, np.concatenate([f, noisy.jacobians], axis=2), None)
    normal, fisher = numpy_vts.curvatures(case.sums, noisy, f, case.moved.noise_variance)
    assert_close(slopes.curvature, both[:, 0].sum(axis=0))
    assert_close(slopes.dynamic_curvature, normal[:, 1:].sum(axis=0))
    assert_close(slopes.variance_curvature, fisher.sum(axis=0))


def test_model_statistics(case):
    stats, gmms, noisy = case.compensator.new_stats(), case.gmms, case.noisy(case.moved)
    case.auxiliary.accumulate(stats, case.moved)
    normal, fisher = numpy_vts.curvatures(case.sums, noisy, noisy.jacobians, gmms.variances)
    assert_close(stats.occupancy, case.sums[0][:, 0])
    assert_close(stats.mean_curvature(), normal)
    assert_close(stats.variance_curvature, fisher)

    for gaussian in np.argsort(stats.occupancy)[-2:]:
        own = (np.arange(gmms.num_gaussians) == gaussian)[:, None]

        def by_mean(step, own=own):
            return case.auxf(case.moved, replace(gmms, means=gmms.means + own * step))

        def by_log_variance(step, own=own):
            return case.auxf(case.moved, replace(gmms, variances=gmms.variances * np.exp(own * step)))

        assert_close(stats.mean_gradient[gaussian], finite_differences(by_mean, np.zeros(gmms.dim)))
        assert_close(stats.variance_gradient[gaussian], finite_differences(by_log_variance, np.zeros(gmms.dim)))


@pytest.mark.parametrize("frames", [1, 23, 24, 25])
def test_plain_scores_and_moments(rng, frames):
    world = World(rng, sizes=(1, 70, 8, 3))
    plain, nothing = world.compensator(compensation="none"), Distortion.placeholder(world.dim)
    feats, posteriors = world.utterance(world.distortion(level=0, channel=0), frames)
    assert_allclose(plain.scorer(nothing).loglikes(feats), numpy_vts.loglikes(world.gmms, feats), rtol=1e-4)
    stats = plain.new_stats()
    plain.e_step(nothing, feats, replace(posteriors, weights=posteriors.weights * -0.5)).accumulate(stats, nothing)
    (count, first, second), _ = numpy_vts.moments(world.gmms, feats, posteriors.ids)
    assert_allclose(stats.values, -0.5 * np.hstack([first, second, count]), rtol=1e-3, atol=1e-2)


def test_jud_with_a_class_per_gaussian_is_vts(rng):
    world = World(rng)
    distortion = world.distortion()
    feats, _ = world.utterance(distortion, 40)

    def scores(**options):
        return world.compensator(**options).scorer(distortion).loglikes(feats)

    assert_allclose(scores(compensation="jud", num_classes=world.gmms.num_gaussians), scores(), rtol=1e-5)
    assert np.abs(scores(compensation="jud", num_classes=3) - scores()).max() > 1


@pytest.mark.parametrize("level", [-200.0, 200.0])
def test_noise_far_from_the_speech_leaves_only_one_of_them(rng, level):
    world = World(rng)
    distortion = world.distortion(level, channel=0)
    noisy = world.compensator().compensated(distortion)
    variances = world.gmms.variances if level < 0 else np.broadcast_to(distortion.noise_variance, noisy.variances.shape)
    assert_allclose(noisy.variances, variances, rtol=1e-3)
    assert np.isfinite(noisy.means).all()
    if level < 0:
        assert_allclose(noisy.means, world.gmms.means, atol=1e-3)


def test_kernels_refuse_wrong_shapes_and_indices(rng):
    world = World(rng)
    compensator, distortion = world.compensator(), world.distortion()
    feats, posteriors = world.utterance(distortion, 10)
    with pytest.raises(ValueError, match="dimension"):
        compensator.scorer(distortion).loglikes(np.zeros((3, 5), np.float32))
    with pytest.raises(ValueError, match="dimension"):
        compensator.scorer(Distortion.placeholder(13))
    with pytest.raises(ValueError, match="frame 9"):
        compensator.e_step(distortion, feats[:9], posteriors)
    with pytest.raises(ValueError, match="row 4"):
        kernels.to_panels(np.zeros((4, 8), np.float32), np.array([4], np.int32))
    auxiliary = compensator.e_step(distortion, feats, Posteriors.from_alignment(np.full(10, 5)))
    with pytest.raises(ValueError, match="Gaussian"):
        auxiliary.accumulate(compensator.new_stats().rows(slice(3)), distortion)
