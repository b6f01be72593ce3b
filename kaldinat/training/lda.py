"""Linear discriminant analysis of spliced frames, with the pdfs as classes."""

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.errors import KaldinatError
from kaldinat.models.clustering import sum_by_label

_FLOOR = 1e-6  # of each variance, for features that repeat each other


def lda_stats(windows: Floats, pdfs: Ints, num_pdfs: int) -> Floats:
    """(num_pdfs + size, size + 1) of windows (frames, size): each pdf's Σ [x, 1], then Σ x [x, 1]ᵀ. They add up."""
    inputs = np.column_stack([windows, np.ones(len(windows))])
    return np.vstack([sum_by_label(inputs, pdfs, num_pdfs), (inputs.T @ inputs)[:-1]])


def estimate_lda(stats: Floats) -> Floats:
    """The full matrix (size, size), as Kaldi's: it whitens the classes, and its first rows separate them best."""
    size = stats.shape[1] - 1
    classes = stats[:-size][stats[:-size, -1] > 0]
    sums, counts = np.split(classes, [size], axis=1)
    frames = counts.sum()
    if frames < len(classes) + 2 * size:
        raise KaldinatError(f"{frames:.0f} frames of speech are too few for LDA: give more data")
    mean = sums.sum(axis=0) / frames
    scatter_of_means = sums.T @ (sums / counts) / frames
    within = stats[-size:, :-1] / frames - scatter_of_means
    between = scatter_of_means - np.outer(mean, mean)
    whitener = np.linalg.inv(np.linalg.cholesky(within + np.diag(_FLOOR * within.diagonal() + 1e-10)))
    return np.asarray(np.linalg.eigh(whitener @ between @ whitener.T)[1][:, ::-1].T @ whitener)
