from typing import NamedTuple

from kaldinat.arrays import Floats, Ints

VECTOR_LANES: int

class KeptPosteriors(NamedTuple):
    loglikes: Floats  # (pairs,)
    pairs: Ints  # (kept,), as are the rest
    components: Ints
    substates: Ints  # within the pdf
    weights: Floats

def select_path(avx2: bool) -> bool: ...
def whiteners(covariances: Floats) -> Floats:
    """(n, dim, dim) lower triangular W with Wᵀ W = C⁻¹; not finite where C is not positive definite."""

def squared_distances(feats: Floats, means: Floats, whiteners: Floats) -> Floats:
    """(frames, n): |W_i (y_t − mean_i)|²."""

def grouped_products(offsets: Ints, rows: Floats, matrices: Floats) -> Floats:
    """Rows offsets[g] to offsets[g + 1], each times matrices[g]."""

def grouped_moments(offsets: Ints, left: Floats, right: Floats) -> Floats:
    """For each g, leftᵀ right over rows offsets[g] to offsets[g + 1]."""

def add_rows(totals: Floats, indices: Ints, rows: Floats) -> None:
    """totals[indices[n]] += rows[n]; the totals are float64."""

class Scorer:
    """The arrays are those of `Scoring` in sgmm.h. A selection is (frames, selected) components."""

    def __init__(
        self,
        means: Floats,
        analysers: Floats,
        normalisers: Floats,
        vectors: Floats,
        group_offsets: Ints,
        group_of_pdf: Ints,
        weight_offsets: Ints,
        weights: Floats,
    ) -> None: ...
    def loglikes(self, feats: Floats, selection: Ints) -> Floats:
        """(frames, pdfs)"""

    def posteriors(self, feats: Floats, selection: Ints, frames: Ints, pdfs: Ints, threshold: float) -> KeptPosteriors:
        """For pairs of a frame and a pdf: their log-likelihoods, and the posteriors of their Gaussians.

        A pair's best Gaussian is always kept; the others need the threshold. Those kept sum to 1.
        """
