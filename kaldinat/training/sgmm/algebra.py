"""Batched operations on symmetric matrices that may be nearly singular."""

import numpy as np

from kaldinat.arrays import Floats

_TINY = 1e-40


def limited_power(matrices: Floats, max_cond: float, power: float) -> Floats:
    """A power of each matrix, after raising its small eigenvalues so that its condition is at most `max_cond`."""
    values, vectors = np.linalg.eigh(matrices)
    floors = np.maximum(values[..., -1:] / max_cond, _TINY)
    return (vectors * np.maximum(values, floors)[..., None, :] ** power) @ vectors.mT


def newton_steps(curvatures: Floats, gradients: Floats, max_cond: float) -> Floats:
    """(n, rows, size) steps from gradients of that shape; all the rows share a curvature (n, size, size)."""
    informed = curvatures.any(axis=(1, 2), keepdims=True)
    return informed * gradients @ limited_power(curvatures, max_cond, -1)


def floor_covariances(covariances: Floats, floor: Floats) -> Floats:
    """Each raised so that no direction has less variance than under `floor`."""
    values, basis = joint_diagonaliser(floor, covariances)
    return (basis * np.maximum(values, 1)[..., None, :]) @ basis.mT


def weighted_squares(weights: Floats, rows: Floats) -> Floats:
    """(n, size, size): Σ_k weights[k, n] rows[k] rows[k]ᵀ."""
    return np.array([(rows.T * column) @ rows for column in weights.T])


def joint_diagonaliser(metric: Floats, other: Floats) -> tuple[Floats, Floats]:
    """Descending values λ and a matrix T with T Tᵀ = metric and T diag(λ) Tᵀ = other."""
    factor = np.linalg.cholesky(metric)
    inverse = np.linalg.inv(factor)
    values, vectors = np.linalg.eigh(inverse @ other @ inverse.mT)
    return values[..., ::-1], factor @ vectors[..., ::-1]
