"""Spliced frames under a matrix, as Kaldi's splice-feats and transform-feats give them for LDA and MLLT."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.features.deltas import delta_filters
from kaldinat.features.options import DeltaOptions
from kaldinat.options import option

_BLOCK = 4096  # frames spliced at once


@dataclass(frozen=True)
class SpliceOptions:
    left_context: int = option(4, "Frames before each one in its window", minimum=0)
    right_context: int = option(4, "Frames after it", minimum=0)


@dataclass(frozen=True, eq=False)
class Projection:
    """z = A x + b, where x is a window of cepstra."""

    splice: SpliceOptions
    stored: Floats  # (dim, frames × ceps), with b as one more column if there is one

    @property
    def num_frames(self) -> int:
        return self.splice.left_context + 1 + self.splice.right_context

    def parts(self, num_ceps: int) -> tuple[Floats, Floats]:
        """A (dim, frames, ceps) and b (dim,)."""
        (dim, columns), size = self.stored.shape, self.num_frames * num_ceps
        if columns not in (size, size + 1):
            raise KaldinatError(
                f"The LDA matrix has {columns} columns, not {self.num_frames} frames of {num_ceps} cepstra: "
                "use the MFCC config and the splicing that the model was trained with"
            )
        return self.stored[:, :size].reshape(dim, -1, num_ceps), self.stored[:, size:].sum(axis=1)

    @classmethod
    def of_deltas(cls, options: DeltaOptions, num_ceps: int) -> "Projection":
        filters = delta_filters(options).astype(float)
        return cls(SpliceOptions(*[filters.shape[1] // 2] * 2), np.kron(filters, np.eye(num_ceps)))

    def then(self, transform: Floats, num_ceps: int) -> "Projection":
        """Followed by an affine transform (dim, dim + 1), such as a speaker's."""
        matrix, offset = self.parts(num_ceps)
        linear, bias = transform[:, :-1], transform[:, -1]
        return Projection(
            self.splice, np.column_stack([linear @ matrix.reshape(len(matrix), -1), linear @ offset + bias])
        )

    def __call__(self, statics: Floats) -> Floats:
        """(frames, ceps) to (frames, dim). The first and last frames repeat beyond the ends."""
        matrix, offset = (part.astype(np.float32) for part in self.parts(statics.shape[1]))
        padded = np.pad(statics, ((self.splice.left_context, self.splice.right_context), (0, 0)), "edge")
        windows = sliding_window_view(padded, matrix.shape[1:])[:, 0]
        blocks = np.split(windows, range(_BLOCK, len(windows), _BLOCK))
        return np.concatenate([np.tensordot(block, matrix, ((1, 2), (1, 2))) + offset for block in blocks])
