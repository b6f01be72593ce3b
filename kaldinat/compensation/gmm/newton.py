"""The derivatives and the Newton step of Kalinli et al. (2010), which serve the noise and the model alike."""

from typing import NamedTuple

import numpy as np

from kaldinat.arrays import Floats

_LOADING = 1.0  # ε of equation 23
_MAX_LOG_STEP = 1.0  # ς of equation 24


class Terms(NamedTuple):
    """Of the auxiliary function, by some parameters."""

    gradient: Floats  # (..., parameters)
    curvature: Floats  # (..., parameters, parameters): minus the Hessian

    def step(self, num_variances: int = 0) -> Floats:
        """(..., parameters). The last `num_variances` are log variances, which follow equations 23 and 24.

        The means are eliminated first, so that where the bound holds the variances back, they follow only that far.
        """
        n = self.gradient.shape[-1] - num_variances
        by_means, by_variances = np.split(self.gradient[..., None], [n], axis=-2)
        inverse = np.linalg.pinv(self.curvature[..., :n, :n], hermitian=True)
        mixed = self.curvature[..., :n, n:]
        loaded = self.curvature[..., n:, n:] + _LOADING * np.eye(num_variances) - mixed.mT @ inverse @ mixed
        variances = np.linalg.solve(loaded, by_variances - mixed.mT @ inverse @ by_means)
        variances = variances.clip(-_MAX_LOG_STEP, _MAX_LOG_STEP)
        return np.concatenate([inverse @ (by_means - mixed @ variances), variances], axis=-2)[..., 0]


class Fit(NamedTuple):
    """How compensated Gaussians fit their frames. Each array is (..., rows), with a row for each dimension of each.

    The methods take derivatives (..., rows, parameters) of ν or of Ψ, and sum over the rows.
    """

    counts: Floats  # Σ γ
    residuals: Floats  # Σ γ (y − ν)
    squares: Floats  # Σ γ (y − ν)²
    variances: Floats  # Ψ

    def by_mean(self, jacobian: Floats) -> Terms:
        """Σ γ JᵀΨ⁻¹(y − ν) and Σ γ JᵀΨ⁻¹J: the factors of equations 16 (J = F), 18, 20 and 21 (J = G)."""
        gradient = _weighted_sum(self.residuals / self.variances, jacobian)
        return Terms(gradient, _weighted_products(self.counts / self.variances, jacobian, jacobian))

    def by_log_variance(self, parts: Floats) -> Terms:
        """Equations 52 and 54, or 62 and 63. `parts` is what each variance adds to Ψ: f² σ_n², or g² σ²."""
        fractions = parts / self.variances[..., None]
        distances = self.squares / self.variances
        gradient = 0.5 * _weighted_sum(distances - self.counts, fractions)
        curvature = 0.5 * _weighted_products(2 * distances - self.counts, fractions, fractions)
        return Terms(gradient, curvature - gradient[..., None] * np.eye(parts.shape[-1]))

    def by_both(self, jacobian: Floats, parts: Floats, joint: bool) -> Terms:
        """By the means, then the log variances. Only JAT's `joint` Hessian has the mixed terms (section IV)."""
        means = self.by_mean(jacobian)
        variances = self.by_log_variance(parts)
        mixed = joint * _weighted_products(self.residuals / self.variances**2, jacobian, parts)
        curvature = np.block([[means.curvature, mixed], [mixed.mT, variances.curvature]])
        return Terms(np.concatenate([means.gradient, variances.gradient], axis=-1), curvature)


def _weighted_sum(weights: Floats, rows: Floats) -> Floats:
    return np.asarray(weights[..., None, :] @ rows)[..., 0, :]


def _weighted_products(weights: Floats, left: Floats, right: Floats) -> Floats:
    return np.asarray((weights[..., None] * left).mT @ right)
