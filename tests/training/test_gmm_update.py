from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kaldinat.errors import KaldinatError
from kaldinat.models.gmm import GmmSet
from kaldinat.training.gmm.mixture_size import allocate, merge, split
from kaldinat.training.gmm.update import GmmUpdateOptions, update_gmms
from tests.support import numpy_vts
from tests.support.simulated_gmm import World

KEEP = GmmUpdateOptions(remove_low_count_gaussians=False, min_gaussian_occupancy=3)


def corpus(world, levels, frames=400, channel=1.0):
    distortions = [world.distortion(level, channel) for level in levels]
    return [(distortion, *world.utterance(distortion, frames)) for distortion in distortions]


def gather(compensator, utterances):
    stats, loglike = compensator.new_stats(), 0
    for distortion, feats, pdfs in utterances:
        auxiliary = compensator.e_step(distortion, feats, pdfs)
        auxiliary.accumulate(stats, distortion)
        loglike += auxiliary.loglike
    return stats, loglike


def perturbed(world, size):
    gmms, rng = world.gmms, world.rng
    means = gmms.means + size * rng.normal(size=gmms.means.shape) * np.sqrt(gmms.variances)
    return replace(gmms, means=means, variances=gmms.variances * np.exp(size * rng.normal(size=means.shape)))


@pytest.mark.parametrize("flags", ["m", "v", "w", "s", "mvw"])
@pytest.mark.parametrize("seed", range(3))
def test_no_update_lowers_the_auxiliary_function(flags, seed):
    world = World(np.random.default_rng(seed), alpha=[0, 1, 2.5][seed])
    utterances, gmms = corpus(world, [6, 9, 12, 15, 18]), perturbed(world, 0.7)

    def noisy(model, distortion):
        return numpy_vts.compensate(model.means, model.variances, distortion, world.basis, world.alpha)

    for iteration in range(6):
        updated = update_gmms(gmms, gather(world.compensator(gmms), utterances)[0], replace(KEEP, update_flags=flags))
        gain = 0
        for distortion, feats, pdfs in utterances:
            old = noisy(gmms, distortion)
            sums, _ = numpy_vts.moments(replace(gmms, means=old.means, variances=old.variances), feats, pdfs.ids)
            gain += numpy_vts.auxf(sums, noisy(updated, distortion)) - numpy_vts.auxf(sums, old)
            gain += sums[0][:, 0] @ np.log(updated.weights / gmms.weights)
        assert gain > (-1e-3 if iteration else 1)
        gmms = updated


@pytest.mark.parametrize("method", ["vts", "jud"])
def test_training_recovers_the_clean_model(rng, method):
    world = World(rng)
    utterances, start = corpus(world, np.linspace(4, 12, 12), frames=2000), perturbed(world, 0.8)
    gmms, loglikes = start, []
    compensator = world.compensator(gmms, compensation=method, num_classes=25)
    for _ in range(8):
        stats, loglike = gather(compensator.with_gmms(gmms), utterances)
        gmms = update_gmms(gmms, stats, KEEP)
        loglikes.append(loglike)
    assert (np.diff(loglikes) > -1).all()
    assert np.abs((gmms.means - world.gmms.means) / np.sqrt(world.gmms.variances)).mean() < 0.12
    assert np.abs(np.log(gmms.variances / world.gmms.variances)).mean() < 0.15
    assert_allclose(gmms.weights, world.gmms.weights, atol=0.04)


def test_nat_tends_to_plain_training_as_the_noise_vanishes(rng):
    world = World(rng, sizes=(2, 3, 1))
    clean, start = corpus(world, [-60], frames=3000, channel=0), perturbed(world, 0.15)
    plain = update_gmms(start, gather(world.compensator(start, compensation="none"), clean)[0], KEEP)
    gaps = []
    for level in (6, -2, -10, -30):
        utterances = [(world.distortion(level, channel=0), *clean[0][1:])]
        nat = update_gmms(start, gather(world.compensator(start), utterances)[0], KEEP)
        ratios = nat.variances / plain.variances, nat.weights / plain.weights
        gaps.append(max(np.abs(nat.means - plain.means).max(), *(np.abs(ratio - 1).max() for ratio in ratios)))
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 0.1
    assert gaps[-1] < 1e-3


def test_masked_gaussians_do_not_run_away(rng):
    world = World(rng)
    updated = update_gmms(world.gmms, gather(world.compensator(), corpus(world, [30]))[0], KEEP)
    assert np.abs((updated.means - world.gmms.means) / np.sqrt(world.gmms.variances)).max() < 0.2


def test_the_flag_s_moves_the_static_means_alone(rng):
    world = World(rng)
    utterances, start = corpus(world, [10]), perturbed(world, 0.5)
    statics = replace(KEEP, update_flags="s")
    updated = update_gmms(start, gather(world.compensator(start), utterances)[0], statics)
    assert not np.allclose(updated.means[:, :13], start.means[:, :13])
    assert_array_equal(updated.means[:, 13:], start.means[:, 13:])
    assert_array_equal(updated.variances, start.variances)
    assert_array_equal(updated.weights, start.weights)
    with pytest.raises(KaldinatError, match="update-flags=s"):
        update_gmms(start, gather(world.compensator(compensation="none"), utterances)[0], statics)


def test_light_gaussians_go_but_no_pdf_is_left_empty(rng):
    world = World(rng)
    stats, _ = gather(world.compensator(), corpus(world, [10], frames=200))
    updated = update_gmms(world.gmms, stats, GmmUpdateOptions())
    assert_array_equal(updated.sizes, np.maximum(world.gmms.sum_by_pdf(1 * (stats.occupancy > 10)), 1))
    assert_allclose(updated.sum_by_pdf(updated.weights), 1)


def test_splitting_and_merging_keep_each_pdfs_moments(rng):
    gmms = World(rng).gmms

    def pdf_moments(model):
        return model.sum_by_pdf(model.weights[:, None] * np.hstack([model.means, model.means**2 + model.variances]))

    larger, smaller = split(gmms, gmms.sizes + 3, 0.01), merge(gmms, np.full(6, 2))
    assert larger.sizes.tolist() == [4, 6, 12, 5, 8, 20]
    assert smaller.sizes.tolist() == [1, 2, 2, 2, 2, 2]
    assert len(np.unique(larger.means, axis=0)) == larger.num_gaussians
    assert_allclose(pdf_moments(larger), pdf_moments(gmms), rtol=2e-3)
    assert_allclose(pdf_moments(smaller), pdf_moments(gmms))


def test_merging_joins_the_nearest():
    gmms = GmmSet.single(np.full(3, 1 / 3), np.array([[0.0], [9.0], [1.0]]), np.ones((3, 1)))
    merged = merge(gmms, np.array([2]))
    assert_allclose(np.hstack([merged.means, merged.variances]), [[9, 1], [0.5, 1.25]])


def test_allocation_follows_the_power_and_the_least_count():
    assert allocate(np.array([100.0, 400, 1600]), 14, 0.5, 1).tolist() == [2, 4, 8]
    assert allocate(np.array([0.0, 45, 1600]), 14, 0.2, 20).tolist() == [1, 2, 11]
