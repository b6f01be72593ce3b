"""Linear discriminant analysis of spliced frames, with the pdfs as classes."""

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.errors import KaldinatError

_FLOOR = 1e-6  # of each variance, for features that repeat each other


def lda_stats(windows: Floats, pdfs: Ints, num_pdfs: int) -> Floats:
    """(num_pdfs + size, size + 1) of windows (frames, size): each pdf's Σ [x, 1], then Σ x [x, 1]ᵀ. They add up."""
    inputs = np.column_stack([windows, np.ones(len(windows))])
    stats, order = np.zeros((num_pdfs + windows.shape[1], inputs.shape[1])), np.argsort(pdfs, kind="stable")
    if len(pdfs):
        present, starts = np.unique(pdfs[order], return_index=True)
        stats[present], stats[num_pdfs:] = np.add.reduceat(inputs[order], starts), (inputs.T @ inputs)[:-1]
    return stats


def estimate_lda(stats: Floats) -> Floats:
    """The full matrix (size, size), as Kaldi's: it whitens the classes, and its first rows part them best."""
    size = stats.shape[1] - 1
    classes, scatter = stats[:-size][stats[:-size, -1] > 0], stats[-size:, :-1]
    sums, counts = classes[:, :-1], classes[:, -1:]
    if counts.sum() < len(classes) + 2 * size:
        raise KaldinatError(f"{counts.sum():.0f} frames of speech are too few for LDA: give more data")
    of_means, mean = sums.T @ (sums / counts) / counts.sum(), sums.sum(axis=0) / counts.sum()
    within, between = scatter / counts.sum() - of_means, of_means - np.outer(mean, mean)
    whitener = np.linalg.inv(np.linalg.cholesky(within + np.diag(_FLOOR * within.diagonal() + 1e-10)))
    return np.asarray(np.linalg.eigh(whitener @ between @ whitener.T)[1][:, ::-1].T @ whitener)
