"""Small random SGMMs, and a plain float64 statement of JUD on them."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.sgmm.compensator import SgmmCompensator, StatsOptions, with_mismatch
from kaldinat.compensation.sgmm.jud import JudTransforms
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.options import MfccOptions
from kaldinat.models.posteriors import Posteriors
from kaldinat.models.sgmm import FullGmm, Sgmm

CEPS, STREAMS = 4, 3
DIM = CEPS * STREAMS
MISMATCH = Mismatch(CepstralBasis.from_options(MfccOptions(num_ceps=CEPS, num_mel_bins=8, cepstral_lifter=3.0)), 1.0)


def random_covariances(rng, count, dim):
    factors = rng.normal(size=(count, dim, 2 * dim))
    return factors @ factors.mT / (2 * dim)


def random_sgmm(rng, components=5, group_sizes=(1, 3, 10), group_of_pdf=(1, 0, 2, 1), phone_dim=3, speaker_dim=0):
    means = rng.normal(size=(components, DIM)) * np.repeat([3.0, 1.0, 1.0], CEPS)
    projections = 0.5 * rng.normal(size=(components, DIM, phone_dim))
    projections[:, :, 0] = means
    vectors = rng.normal(size=(sum(group_sizes), phone_dim))
    vectors[:, 0] = 1
    return Sgmm(
        FullGmm(rng.dirichlet(np.full(components, 5)), means, 1.5 * random_covariances(rng, components, DIM)),
        random_covariances(rng, components, DIM),
        projections,
        0.5 * rng.normal(size=(components, phone_dim)),
        vectors,
        np.cumsum([0, *group_sizes], dtype=np.int32),
        np.array(group_of_pdf, np.int32),
        np.concatenate([rng.dirichlet(np.full(group_sizes[group], 5)) for group in group_of_pdf]),
        0.5 * rng.normal(size=(components, DIM, speaker_dim)) if speaker_dim else None,
        0.5 * rng.normal(size=(components, speaker_dim)) if speaker_dim else None,
    )


def random_distortion(rng):
    statics = np.arange(DIM) < CEPS
    return Distortion(rng.normal(size=DIM) * statics, rng.uniform(0.3, 1, DIM), 0.5 * rng.normal(size=DIM) * statics)


def exact_compensator(sgmm, mismatch=MISMATCH, flags="vMwcS", with_speakers=False):
    compensator = with_mismatch(sgmm, mismatch) if mismatch else SgmmCompensator(sgmm, JudTransforms.identity)
    compensator.stats_options = StatsOptions(flags, 0.0, with_speakers)
    return compensator


def generative_form(centre, distortion, held=None):
    """H, g and Φ of y = H x + g + e. The Jacobian is taken under the distortion `held`, if there is one."""
    basis, alpha = MISMATCH.basis, MISMATCH.alpha
    u = basis.inverse @ (distortion.noise_mean - centre - distortion.channel)[:CEPS]
    total = 1 + np.exp(u) + 2 * alpha * np.exp(u / 2)
    gain = np.kron(np.eye(STREAMS), basis.matrix @ np.diag((1 + alpha * np.exp(u / 2)) / total) @ basis.inverse)
    if held is not None:
        gain = generative_form(centre, held)[0]
    noise_gain = np.eye(DIM) - gain
    noisy = gain @ centre + noise_gain @ distortion.noise_mean
    noisy[:CEPS] = (centre + distortion.channel)[:CEPS] + basis.matrix @ np.log(total)
    return gain, noisy - gain @ centre, noise_gain @ np.diag(distortion.noise_variance) @ noise_gain.T


def clean_means(sgmm, speaker=None):
    """(substates, components, dim)"""
    offsets = 0 if speaker is None else sgmm.speaker_projections @ speaker
    return np.einsum("ids,ms->mid", sgmm.mean_projections, sgmm.vectors) + offsets


def gaussian_loglikes(sgmm, distortion, feats, speaker=None, held=None):
    """(frames, substates, components), weighted within each substate."""
    means, result = clean_means(sgmm, speaker), []
    for i, covariance in enumerate(sgmm.covariances):
        gain, bias, noise = generative_form(sgmm.ubm.means[i], distortion, held)
        residuals = feats[:, None] - means[:, i] @ gain.T - bias
        density = multivariate_normal(cov=gain @ covariance @ gain.T + noise)
        result.append(density.logpdf(residuals).reshape(len(feats), -1))
    scores = sgmm.vectors @ sgmm.weight_projections.T
    if speaker is not None:
        scores = scores + sgmm.speaker_weight_projections @ speaker
    return np.stack(result, axis=2) + scores - logsumexp(scores, axis=1, keepdims=True)


def substate_priors(sgmm):
    """(pdfs, substates), 0 outside each pdf's group."""
    priors, weights = np.zeros((sgmm.num_pdfs, sgmm.num_substates)), list(sgmm.substate_weights)
    for pdf, group in enumerate(sgmm.group_of_pdf):
        for substate in range(sgmm.group_offsets[group], sgmm.group_offsets[group + 1]):
            priors[pdf, substate] = weights.pop(0)
    return priors


def pdf_loglikes(sgmm, by_gaussian):
    return logsumexp(logsumexp(by_gaussian, axis=2)[:, None], b=substate_priors(sgmm), axis=2)


def gaussian_posteriors(sgmm, by_gaussian, pdfs):
    joint = np.exp(by_gaussian - by_gaussian.max((1, 2), keepdims=True)) * substate_priors(sgmm)[pdfs, :, None]
    return joint / joint.sum((1, 2), keepdims=True)


def simulate(rng, sgmm, distortion, frames, speaker=None):
    """Frames drawn from JUD's generative model, with their pdfs as posteriors."""

    def draw(probabilities):
        return (rng.gumbel(size=probabilities.shape) + np.log(probabilities + 1e-300)).argmax(1)

    pdfs = rng.integers(sgmm.num_pdfs, size=frames)
    substates = draw(substate_priors(sgmm)[pdfs])
    components = draw(np.exp(sgmm.log_weights(speaker))[substates])
    feats = clean_means(sgmm, speaker)[substates, components]
    for i, covariance in enumerate(sgmm.covariances):
        gain, bias, noise = generative_form(sgmm.ubm.means[i], distortion)
        own = components == i
        feats[own] = feats[own] @ gain.T + rng.multivariate_normal(bias, gain @ covariance @ gain.T + noise, own.sum())
    return feats.astype(np.float32), Posteriors.from_alignment(pdfs)


def assert_same_gaussians(ours, theirs, substates=slice(None), tolerance=1e-3):
    """The two may differ in the basis of their vectors."""
    np.testing.assert_allclose(clean_means(ours)[substates], clean_means(theirs)[substates], atol=30 * tolerance)
    np.testing.assert_allclose(ours.log_weights()[substates], theirs.log_weights()[substates], atol=30 * tolerance)
    np.testing.assert_allclose(ours.covariances, theirs.covariances, rtol=tolerance, atol=5 * tolerance)
    np.testing.assert_allclose(ours.substate_weights, theirs.substate_weights, atol=tolerance)
