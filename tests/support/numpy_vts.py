"""The GMM and VTS kernels stated plainly, batched over Gaussians, in double precision."""

from dataclasses import dataclass

import numpy as np

from kaldinat.compensation.distortion import Distortion
from kaldinat.models.gmm import GmmSet, concatenated_ranges


@dataclass
class Noisy:
    means: np.ndarray  # (gaussians, dim)
    variances: np.ndarray
    jacobians: np.ndarray  # (gaussians, ceps, ceps)


def compensate(means, variances, distortion, basis, alpha, points=None):
    """VTS; with `points` (gaussians, ceps), JUD about those expansion points."""
    c = len(basis.matrix)
    points = means[:, :c] if points is None else points
    u = (distortion.noise_mean[:c] - points - distortion.channel[:c]) @ basis.inverse.T
    total = 1 + np.exp(u) + 2 * alpha * np.exp(u / 2)
    g = (basis.matrix * ((1 + alpha * np.exp(u / 2)) / total)[:, None, :]) @ basis.inverse
    f = np.eye(c) - g

    def times(matrices, vectors):
        return (vectors.reshape(*vectors.shape[:-1], -1, c) @ matrices.transpose(0, 2, 1)).reshape(len(g), -1)

    static = points + distortion.channel[:c] + np.log(total) @ basis.matrix.T + times(g, means[:, :c] - points)
    dynamic = (times(g, means) + times(f, distortion.noise_mean))[:, c:]
    return Noisy(np.hstack([static, dynamic]), times(g**2, variances) + times(f**2, distortion.noise_variance), g)


def gaussian_loglikes(weights, means, variances, feats):
    """(frames, gaussians)"""
    feats = feats.astype(float)
    constants = np.log(weights) - 0.5 * (np.log(2 * np.pi * variances) + means**2 / variances).sum(axis=1)
    return constants + feats @ (means / variances).T - 0.5 * feats**2 @ (1 / variances).T


def loglikes(gmms, feats):
    """(frames, pdfs)"""
    scores = gaussian_loglikes(gmms.weights, gmms.means, gmms.variances, feats)
    return np.logaddexp.reduceat(scores, gmms.offsets[:-1], axis=1)


def moments(gmms, feats, pdfs):
    """Occupancy (gaussians, 1), sums and sums of squares (gaussians, dim) given one pdf a frame; the likelihood."""
    scores = gaussian_loglikes(gmms.weights, gmms.means, gmms.variances, feats)
    scores[pdfs[:, None] != gmms.pdf_of_gaussian] = -np.inf
    totals = np.logaddexp.reduce(scores, axis=1, keepdims=True)
    gamma, feats = np.exp(scores - totals).T, feats.astype(float)
    return (gamma.sum(axis=1, keepdims=True), gamma @ feats, gamma @ feats**2), totals.sum()


def residuals(sums, noisy):
    count, first, second = sums
    return count, first - count * noisy.means, second - noisy.means * (2 * first - count * noisy.means)


def auxf(sums, noisy):
    count, _, squares = residuals(sums, noisy)
    return -0.5 * (count * np.log(noisy.variances) + squares / noisy.variances).sum()


def curvatures(sums, noisy, jacobians, variances):
    """For parameters with these Jacobians: JᵀPJ (gaussians, streams, n, n), and the Fisher row sums for `variances`."""
    precisions = 1 / noisy.variances.reshape(len(jacobians), -1, jacobians.shape[1])
    information = sums[0][:, None] * precisions
    normal = (jacobians.transpose(0, 2, 1)[:, None] * information[:, :, None, :]) @ jacobians[:, None]
    if variances is None:
        return normal, None
    own = variances.reshape(*variances.shape[:-1], -1, jacobians.shape[1])
    shares = precisions[..., None] * jacobians[:, None] ** 2 * own[..., None, :]
    fisher = 0.5 * sums[0][:, None, None] * shares.transpose(0, 1, 3, 2) @ shares
    return normal, fisher.sum(axis=3).reshape(len(jacobians), -1)


def training_pass(gmms, distortion, feats, pdfs, basis, alpha):
    """One utterance as the papers do it, with G held fixed: E-step, one distortion step, the model's statistics."""
    c = len(basis.matrix)
    touched, pdfs = np.unique(pdfs, return_inverse=True)
    chosen, offsets = concatenated_ranges(gmms.offsets, touched)
    means, variances = gmms.means[chosen], gmms.variances[chosen]

    def slopes(noisy):
        count, first, squares = residuals(sums, noisy)
        by_variance = 0.5 * (squares / noisy.variances - count) / noisy.variances
        return (first / noisy.variances).reshape(len(chosen), -1, c), by_variance.reshape(len(chosen), -1, c)

    noisy = compensate(means, variances, distortion, basis, alpha)
    sums, _ = moments(GmmSet(offsets, gmms.weights[chosen], noisy.means, noisy.variances), feats, pdfs)
    by_mean, by_variance = slopes(noisy)
    f = np.eye(c) - noisy.jacobians
    both = np.concatenate([f, noisy.jacobians], axis=2)
    normal = np.tensordot(both * (sums[0] / noisy.variances[:, :c])[..., None], both, ([0, 1], [0, 1]))
    step = np.linalg.solve(normal + np.eye(2 * c), (by_mean[:, :1] @ both).sum(axis=0)[0]).reshape(2, c)
    step = np.pad(step, ((0, 0), (0, gmms.dim - c)))
    fisher = curvatures(sums, noisy, f, distortion.noise_variance)[1].sum(axis=0)
    factor = 1 + (by_variance @ f**2).sum(axis=0).ravel() * distortion.noise_variance / (fisher + 1)
    variance = distortion.noise_variance * factor.clip(1 / np.e, np.e)
    distortion = Distortion(distortion.noise_mean + step[0], variance, distortion.channel + step[1])

    noisy = compensate(means, variances, distortion, basis, alpha)
    by_mean, by_variance = slopes(noisy)
    gradients = by_mean @ noisy.jacobians, by_variance @ noisy.jacobians**2
    return distortion, chosen, (*gradients, *curvatures(sums, noisy, noisy.jacobians, variances))
