"""The papers' equations, transcribed frame by frame and Gaussian by Gaussian. Nothing of kaldinat's is used.

Numbers are those of Kalinli et al. (2010), unless another paper is named.
"""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import inv


@dataclass
class Transcription:
    """One utterance. A distortion is (noise mean, noise variance, channel), each (streams, ceps)."""

    dct: np.ndarray
    alpha: float
    weights: np.ndarray
    means: np.ndarray  # (gaussians, streams, ceps)
    variances: np.ndarray
    frames: np.ndarray  # (frames, streams, ceps)
    allowed: np.ndarray  # (frames, gaussians): whether the Gaussian is of the frame's state
    points: np.ndarray | None = None  # of JUD's classes
    statics_only: bool = False

    def adapted(self, m, distortion):
        """ν, Ψ, G and F of Gaussian m: equations 3 and 5 to 9, with Li's 12, 17, 20 and 21."""
        noise, noise_variance, channel = distortion
        point = self.means[m, 0] if self.points is None else self.points[m]
        pseudo_inverse = np.linalg.pinv(self.dct)
        u = pseudo_inverse @ (noise[0] - point - channel[0])
        total = 1 + np.exp(u) + 2 * self.alpha * np.exp(u / 2)
        f = self.dct @ np.diag((np.exp(u) + self.alpha * np.exp(u / 2)) / total) @ pseudo_inverse
        g = np.eye(len(f)) - f
        nu = np.array([g @ mean + f @ own for mean, own in zip(self.means[m], noise, strict=True)])
        nu[0] = point + channel[0] + self.dct @ np.log(total) + g @ (self.means[m, 0] - point)
        pairs = zip(self.variances[m], noise_variance, strict=True)
        psi = np.array([np.diag(g @ np.diag(own) @ g.T + f @ np.diag(added) @ f.T) for own, added in pairs])
        if self.statics_only:
            nu[1:] = self.means[m, 1:]
            psi[1:] = self.variances[m, 1:]
        return nu, psi, g, f

    def loglikes(self, distortion):
        """(frames, gaussians) log c N(y; ν, Ψ)."""
        columns = []
        for m, weight in enumerate(self.weights):
            nu, psi, _, _ = self.adapted(m, distortion)
            columns.append(np.log(weight) - 0.5 * (np.log(2 * np.pi * psi) + (self.frames - nu) ** 2 / psi).sum((1, 2)))
        return np.where(self.allowed, np.transpose(columns), -np.inf)

    def posteriors(self, distortion):
        """Equation 14, for a known state sequence."""
        scores = self.loglikes(distortion)
        return np.exp(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True))

    def terms(self, gamma, distortion, stream, gaussians=None):
        """Yields γ, y − ν, Ψ, G and F for each Gaussian and frame."""
        for m in range(len(self.weights)) if gaussians is None else gaussians:
            nu, psi, g, f = self.adapted(m, distortion)
            for t in np.flatnonzero(gamma[:, m]):
                yield gamma[t, m], self.frames[t, stream] - nu[stream], psi[stream], g, f


def mean_step(terms, by_noise):
    """Equation 16, and Li's 27 and 28, if `by_noise`. Otherwise equations 18, 20 and 21."""
    matrix = vector = 0
    for gamma, error, psi, g, f in terms:
        jacobian = f if by_noise else g
        matrix = matrix + gamma * jacobian.T @ inv(np.diag(psi)) @ jacobian
        vector = vector + gamma * jacobian.T @ inv(np.diag(psi)) @ error
    return inv(matrix) @ vector


def new_variance(terms, variance, by_noise):
    """Equations 52 and 54 if `by_noise`, or else 62 and 63, and then 23 and 24."""
    size = len(variance)
    first = np.zeros(size)
    second = np.zeros((size, size))
    for gamma, error, psi, g, f in terms:
        jacobian = f if by_noise else g
        for p in range(size):
            slope = np.sum(jacobian[:, p] ** 2 * variance[p] / psi * (1 - error**2 / psi))
            first[p] -= 0.5 * gamma * slope
            for q in range(size):
                both = jacobian[:, p] ** 2 * variance[p] * jacobian[:, q] ** 2 * variance[q]
                second[p, q] += 0.5 * gamma * (np.sum(both / psi**2 * (1 - 2 * error**2 / psi)) - (p == q) * slope)
    old = np.log(variance)
    new = old - inv(second - np.eye(size)) @ first
    return np.exp(np.minimum(np.maximum(new, old - 1), old + 1))


def joint_step(terms, variance, by_noise):
    """JAT: one Newton step on the means and the log variances, with derivatives by finite differences of Q.

    The means are the noise's and the channel if `by_noise`, or else a Gaussian's.
    """
    terms = list(terms)
    c = len(variance)
    size = 3 * c if by_noise else 2 * c

    def q(step):
        total = 0.0
        for gamma, error, psi, g, f in terms:
            moved = error - (np.hstack([f, g]) if by_noise else g) @ step[:-c]
            widened = psi + (f if by_noise else g) ** 2 @ (variance * np.expm1(step[-c:]))
            total -= 0.5 * gamma * np.sum(np.log(widened) + moved**2 / widened)
        return total

    h = 1e-3
    units = h * np.eye(size)
    gradient = np.array([q(a) - q(-a) for a in units]) / (2 * h)
    hessian = np.array([[q(a + b) - q(a - b) - q(b - a) + q(-a - b) for a in units] for b in units]) / (4 * h * h)
    return gradient, hessian - np.diag(np.arange(size) >= size - c)


def hidden_moments(terms, variance, by_noise):
    """IVN: Σ γ, and the averages of E[z − μ | y] and of its square, for the noise or the clean speech z."""
    count = first = second = 0
    for gamma, error, psi, g, f in terms:
        jacobian = f if by_noise else g
        gain = np.diag(variance) @ jacobian.T @ inv(np.diag(psi))
        covariance = np.diag(variance) - gain @ jacobian @ np.diag(variance)
        count += gamma
        first = first + gamma * gain @ error
        second = second + gamma * np.diag(covariance + gain @ np.diag(error**2) @ gain.T)
    return count, first / count, second / count
