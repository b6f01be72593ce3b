"""Each update of --as-published for GMMs, against a slow transcription of its paper."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kaldinat import CompensationOptions, Distortion, MfccOptions
from kaldinat.compensation.factory import make_compensator
from kaldinat.models.clustering import gaussian_priors
from kaldinat.training.gmm.update import GmmUpdateOptions, update_gmms
from tests.support.papers import Transcription, hidden_moments, joint_step, mean_step, new_variance
from tests.support.recognisers import Estimator
from tests.support.simulated_gmm import World

C = 3
CLOSE = {"rtol": 2e-3, "atol": 2e-3}


class Case:
    """A simulated utterance, with a distortion that is somewhat off, and the posteriors under that."""

    def __init__(self, paper, **given):
        rng = np.random.default_rng(0)
        options = CompensationOptions(as_published=paper, **given)
        world = World(rng, MfccOptions(num_ceps=C, num_mel_bins=8), alpha=options.alpha, sizes=(1, 2, 2))
        truth = world.distortion(dynamic=0.2 * options.dynamic_noise_means)
        self.feats, self.pdfs = world.utterance(truth, 150)
        self.gmms = world.gmms
        self.start = Distortion(1.02 * truth.noise_mean, 1.2 * truth.noise_variance, 0.8 * truth.channel)
        self.compensator = make_compensator(world.gmms, options, world.front_end)
        self.estimator = Estimator(self.compensator, as_published=paper, **given)
        arrays = (
            each.reshape(len(each), 3, C).astype(float) for each in (self.gmms.means, self.gmms.variances, self.feats)
        )
        allowed = self.pdfs.ids[:, None] == self.gmms.pdf_of_gaussian
        self.paper = Transcription(world.basis.matrix, options.alpha, self.gmms.weights, *arrays, allowed)
        self.paper.statics_only = paper == "ivn"
        if paper == "jat" and options.num_classes == 1:
            self.paper.points = np.tile(np.average(self.gmms.means[:, :C], 0, gaussian_priors(self.gmms)), (5, 1))
        self.old = np.array([self.start.noise_mean, self.start.noise_variance, self.start.channel]).reshape(3, 3, C)
        self.gamma = self.paper.posteriors(self.old)

    def terms(self, distortion, stream=0, gaussians=None):
        return self.paper.terms(self.gamma, distortion, stream, gaussians)

    def reestimated(self):
        return self.estimator.refine(self.start, self.feats, self.pdfs, 1).to_matrix().reshape(3, 3, C)

    def trained(self):
        """The means and variances after one update, each (gaussians, streams, ceps)."""
        stats = self.compensator.new_stats()
        self.compensator.e_step(self.start, self.feats, self.pdfs).accumulate(stats, self.start)
        gmms = update_gmms(self.gmms, stats, GmmUpdateOptions(min_gaussian_occupancy=1))
        assert_allclose(gmms.weights, self.gamma.sum(0) / self.paper.allowed.sum(0), **CLOSE)
        return gmms.means.reshape(-1, 3, C), gmms.variances.reshape(-1, 3, C)


@pytest.mark.parametrize("paper", ["kalinli", "li", "ivn", "jat"])
def test_the_scores_are_those_of_the_adapted_model(paper):
    case = Case(paper, num_classes=1)
    found = case.compensator.scorer(case.start).loglikes(case.feats)[np.arange(150), case.pdfs.ids]
    assert_allclose(found, np.logaddexp.reduce(case.paper.loglikes(case.old), axis=1), rtol=1e-3)


@pytest.mark.parametrize(("paper", "dynamic"), [("kalinli", 0), ("li", 1)])
def test_the_start_is_the_sample_estimate_of_twenty_frames_at_each_end(paper, dynamic):
    case = Case(paper)
    edges = np.vstack([case.feats[:20], case.feats[-20:]])
    expected = [edges.mean(axis=0) * np.repeat([1, dynamic, dynamic], C), edges.var(axis=0), np.zeros(3 * C)]
    assert_allclose(case.estimator.start(case.feats).to_matrix(), expected, rtol=1e-4)


def test_kalinli_updates_noise_channel_and_variance_in_turn():
    case = Case("kalinli")
    noise, variance, channel = new = case.old.copy()
    noise[0] += mean_step(case.terms(new), by_noise=True)
    channel[0] += mean_step(case.terms(new), by_noise=False)
    variance[:] = [new_variance(case.terms(new, s), variance[s], by_noise=True) for s in range(3)]
    assert np.abs(new - case.old)[:, 0].min() > 0.01
    assert_allclose(case.reestimated(), new, **CLOSE)


def test_the_function_of_kalinli_is_that_of_magnitude_spectra():
    """Halving a log power spectrum gives the log magnitudes, on which equation 1 has no phase factor."""
    case = Case("kalinli")
    on_magnitudes = replace(case.paper, alpha=0, means=case.paper.means / 2)
    points = case.gmms.means[:, :C]
    noisy, _ = case.compensator.mismatch.linearise(points, case.old[0, 0], case.old[2, 0])
    assert_allclose(noisy / 2, [on_magnitudes.adapted(m, case.old / 2)[0][0] for m in range(5)])


def test_li_updates_all_at_once_with_the_dynamic_means():
    case = Case("li")
    old = case.old
    noise, variance, channel = new = old.copy()
    channel[0] += mean_step(case.terms(old), by_noise=False)
    noise += [mean_step(case.terms(old, s), by_noise=True) for s in range(3)]
    variance[:] = [new_variance(case.terms(old, s), variance[s], by_noise=True) for s in range(3)]
    assert_allclose(case.reestimated(), new, **CLOSE)


def test_kalinli_updates_the_model_by_equations_20_to_24():
    case = Case("kalinli")
    means, variances = case.trained()
    for m, s in np.ndindex(5, 3):
        terms = list(case.terms(case.old, s, [m]))
        assert_allclose(means[m, s], case.paper.means[m, s] + mean_step(terms, by_noise=False), **CLOSE)
        assert_allclose(variances[m, s], new_variance(terms, case.paper.variances[m, s], by_noise=False), **CLOSE)


def newton(gradient, hessian):
    """The means' step and the variances' factor. The means solve their own rows, given the bounded variances."""
    bounded = -np.linalg.solve(hessian, gradient)[-C:].clip(-1, 1)
    return -np.linalg.solve(hessian[:-C, :-C], gradient[:-C] + hessian[:-C, -C:] @ bounded), np.exp(bounded)


def test_jat_takes_one_newton_step_on_the_means_and_variances_of_the_distortion():
    case = Case("jat", num_classes=5)  # one class could not tell the noise from the channel
    shift, factor = newton(*joint_step(case.terms(case.old), case.old[1, 0], by_noise=True))
    noise, variance, channel = case.reestimated()[:, 0]
    assert_allclose(np.append(noise, channel), case.old[[0, 2], 0].ravel() + shift, **CLOSE)
    assert_allclose(variance, case.old[1, 0] * factor, **CLOSE)


def test_jat_takes_one_on_those_of_the_model():
    case = Case("jat", num_classes=1)
    means, variances = case.trained()
    for m, s in np.ndindex(5, 3):
        old = case.paper.variances[m, s]
        shift, factor = newton(*joint_step(case.terms(case.old, s, [m]), old, by_noise=False))
        assert_allclose(means[m, s], case.paper.means[m, s] + shift, **CLOSE)
        assert_allclose(variances[m, s], old * factor, **CLOSE)


def test_ivn_estimates_the_static_noise_from_its_expectations():
    case = Case("ivn")
    noise, variance, channel = new = case.old.copy()
    _, first, second = hidden_moments(case.terms(new), variance[0], by_noise=True)
    noise[0] += first
    variance[0] = second - first**2
    channel[0] += mean_step(case.terms(new), by_noise=False)
    assert_allclose(case.reestimated(), new, **CLOSE)


def test_ivn_learns_clean_statics_and_noisy_deltas():
    case = Case("ivn")
    means, variances = case.trained()
    for m, gamma in enumerate(case.gamma.T):
        _, first, second = hidden_moments(case.terms(case.old, 0, [m]), case.paper.variances[m, 0], by_noise=False)
        assert_allclose(means[m, 0], case.paper.means[m, 0] + first, **CLOSE)
        assert_allclose(variances[m, 0], second - first**2, **CLOSE)
        deltas = case.paper.frames[:, 1:]
        assert_allclose(means[m, 1:], np.average(deltas, 0, gamma), **CLOSE)
        assert_allclose(variances[m, 1:], np.average((deltas - means[m, 1:]) ** 2, 0, gamma), **CLOSE)
