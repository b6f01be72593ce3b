"""One utterance's noise and channel."""

from dataclasses import dataclass

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import UtteranceError

MIN_NOISE_VARIANCE = 1e-3  # for digital silence, which has none


@dataclass(frozen=True, eq=False)
class Distortion:
    """One utterance's noise and channel, on the cepstra and their deltas.

    Attributes:
        noise_mean: (dim,).
        noise_variance: (dim,).
        channel: (dim,), which is 0 in the deltas.

    >>> distortion = CompensatedModel(model).estimate(feats)
    >>> Distortion.from_matrix(distortion.to_matrix(), 39).noise_mean.shape
    (39,)
    """

    noise_mean: Floats
    noise_variance: Floats
    channel: Floats

    @classmethod
    def placeholder(cls, dim: int) -> "Distortion":
        """What is passed along when nothing is compensated, in `dim` dimensions."""
        return cls(np.zeros(dim), np.ones(dim), np.zeros(dim))

    @classmethod
    def from_matrix(cls, matrix: Floats, dim: int) -> "Distortion":
        """From a `matrix` (3, `dim`) of a table such as noise.1.ark."""
        if matrix.shape != (3, dim):
            raise UtteranceError(f"its distortion has shape {matrix.shape}, not (3, {dim}); estimate it for this model")
        if not np.isfinite(matrix).all() or (matrix[1] <= 0).any():
            raise UtteranceError(
                "its distortion is not finite or has a variance that is not positive; estimate it anew"
            )
        return cls(*matrix.astype(np.float64))

    def to_matrix(self) -> Floats:
        """(3, dim): noise mean, noise variance, channel, as stored in tables."""
        return np.array([self.noise_mean, self.noise_variance, self.channel], np.float32)
