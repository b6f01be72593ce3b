from dataclasses import replace

import numpy as np
import pytest

from kaldinat.errors import KaldinatError
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.sgmm_stats import read_sgmm_accumulator
from kaldinat.models.sgmm_stats import SgmmStats
from kaldinat.training.sgmm.growth import SplitOptions, split_substates, widen_phone_space, widen_speaker_space
from kaldinat.training.sgmm.update import SgmmUpdateOptions, update_sgmm, update_ubm
from tests.support.sgmm import (
    assert_same_gaussians,
    clean_means,
    exact_compensator,
    random_distortion,
    random_sgmm,
    simulate,
)

UNSMOOTHED = SgmmUpdateOptions(tau_c=0, cov_floor=1e-4, cov_diag_ratio=0)


@pytest.mark.parametrize("flag", "vMwcS")
def test_each_update_is_kaldis(tiny, flag):
    sgmm, stats = read_model("sgmm/final.alimdl").pdfs, read_sgmm_accumulator("sgmm/0.acc").stats
    ours, theirs = update_sgmm(sgmm, stats, flag, SgmmUpdateOptions()), read_model(f"sgmm/1.{flag}.mdl").pdfs
    # Kaldi drops terms below 1e-10 from one side of its equations, which scatters the vectors of unseen substates.
    seen = stats.occupancies.sum(1) > 1e-8 if flag == "v" else slice(None)
    assert_same_gaussians(ours, theirs, seen)
    np.testing.assert_allclose(ours.vectors.T @ ours.vectors / ours.num_substates, np.eye(ours.phone_dim), atol=1e-6)
    with pytest.raises(AssertionError):
        assert_same_gaussians(sgmm, theirs, seen)


@pytest.fixture
def corpus(rng):
    """A model, and utterances drawn from it under their own distortions and speakers."""
    truth = random_sgmm(rng, group_sizes=(2, 3, 3), speaker_dim=2)
    conditions = [(random_distortion(rng), rng.normal(size=2)) for _ in range(8)]
    return truth, [(noise, speaker, *simulate(rng, truth, noise, 500, speaker)) for noise, speaker in conditions]


def disturbed(rng, sgmm):
    names = ("vectors", "mean_projections", "weight_projections", "speaker_projections", "speaker_weight_projections")
    changes = {name: getattr(sgmm, name) + 0.2 * rng.normal(size=getattr(sgmm, name).shape) for name in names}
    even = 1 / sgmm.spread_over_weights(np.diff(sgmm.weight_offsets))
    return replace(sgmm, covariances=sgmm.ubm.covariances, substate_weights=even, **changes)


def expect(sgmm, utterances):
    compensator = exact_compensator(sgmm, flags="a", with_speakers=True)
    stats, loglike = compensator.new_stats(), 0
    for distortion, speaker, feats, posteriors in utterances:
        auxiliary = compensator.for_utterance(speaker).e_step(distortion, feats, posteriors)
        auxiliary.accumulate(stats, distortion)
        loglike += auxiliary.loglike
    return stats, loglike / stats.weight_counts.sum()


@pytest.mark.parametrize("flags", [*"vMwcSNu", "vMwcS"])
def test_em_never_lowers_the_likelihood_for_fixed_distortions(corpus, rng, flags):
    truth, utterances = corpus
    sgmm, loglikes = disturbed(rng, truth), []
    for _ in range(6):
        stats, loglike = expect(sgmm, utterances)
        sgmm = update_sgmm(sgmm, stats, flags, UNSMOOTHED)
        loglikes.append(loglike)
    assert np.diff(loglikes).min() > -1e-5  # float32 rounding
    assert loglikes[-1] > loglikes[0] + 1e-3


def test_em_moves_towards_the_clean_model(corpus, rng):
    truth, utterances = corpus
    sgmm = start = replace(truth, mean_projections=disturbed(rng, truth).mean_projections)
    for _ in range(8):
        stats, _ = expect(sgmm, utterances)
        sgmm = update_sgmm(sgmm, stats, "M", UNSMOOTHED)
    errors = [
        np.sum(stats.occupancies[..., None] * (clean_means(one) - clean_means(truth)) ** 2) for one in (start, sgmm)
    ]
    assert errors[1] < errors[0] / 3


def test_the_prior_holds_the_mean_projections(corpus, rng):
    truth, utterances = corpus
    sgmm = disturbed(rng, truth)
    stats, _ = expect(sgmm, utterances)

    def step(tau):
        options = SgmmUpdateOptions(tau_map_m=tau, renormalize_v=False)
        return update_sgmm(sgmm, stats, "M", options).mean_projections - sgmm.mean_projections

    np.testing.assert_allclose(step(1e-6), step(0), atol=1e-4)
    squares = np.einsum("mi,ms,mt->ist", stats.occupancies, sgmm.vectors, sgmm.vectors)
    gradient = sgmm.precisions @ (stats.projection_sums - (sgmm.mean_projections + step(500)) @ squares)
    np.testing.assert_allclose(gradient, 500 * step(500), atol=1e-6)


def test_the_ubm_becomes_the_average_of_the_sgmm(corpus):
    sgmm, utterances = corpus
    stats, _ = expect(sgmm, utterances)
    ubm, counts = update_ubm(sgmm, stats).ubm, stats.occupancies.sum(0)
    np.testing.assert_allclose(ubm.weights, counts / counts.sum())
    np.testing.assert_allclose(ubm.means, np.einsum("mi,mid->id", stats.occupancies / counts, clean_means(sgmm)))
    np.testing.assert_array_equal(ubm.covariances, sgmm.covariances)


def test_growth_leaves_the_likelihood_as_it_was(corpus):
    sgmm, utterances = corpus
    stats, before = expect(sgmm, utterances)
    split = split_substates(sgmm, sgmm.sum_by_pdf(stats.weight_counts), SplitOptions(split_substates=20))
    assert split.num_substates == len(np.unique(split.vectors, axis=0)) == 20
    np.testing.assert_allclose(split.sum_by_pdf(split.substate_weights), 1)
    wide = widen_speaker_space(widen_phone_space(split, 7), 3, with_weights=False)
    assert (wide.phone_dim, wide.speaker_dim) == (7, 3)
    padded = [(noise, np.append(speaker, 0), *rest) for noise, speaker, *rest in utterances]
    assert expect(wide, padded)[1] == pytest.approx(before, abs=1e-3)
    with pytest.raises(KaldinatError, match="can only grow"):
        widen_phone_space(wide, 2)


def test_unfitting_statistics_are_refused(rng):
    sgmm, options = random_sgmm(rng), SgmmUpdateOptions()
    for stats, flags, message in (
        (SgmmStats.zeros(sgmm, "v"), "vM", "update of M needs"),
        (SgmmStats.zeros(random_sgmm(rng, group_sizes=(1, 3, 9))), "v", "another SGMM"),
        (SgmmStats.zeros(sgmm), "v", "no frames"),
        (SgmmStats.zeros(sgmm), "m", "not valid"),
    ):
        with pytest.raises(KaldinatError, match=message):
            update_sgmm(sgmm, stats, flags, options)
