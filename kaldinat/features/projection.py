"""Spliced frames under a matrix, as Kaldi's splice-feats and transform-feats give them for LDA and MLLT."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.features.deltas import delta_filters
from kaldinat.features.options import DeltaOptions
from kaldinat.options import option

_BLOCK = 4096  # frames spliced at once
_SAME = "use the MFCC config and the splicing that the model was trained with"


@dataclass(frozen=True)
class SpliceOptions:
    left_context: int = option(4, "Frames before each one in its window", minimum=0)
    right_context: int = option(4, "Frames after it", minimum=0)

    @property
    def num_frames(self) -> int:
        return self.left_context + 1 + self.right_context


@dataclass(frozen=True, eq=False)
class Projection:
    """z = A x + b, where x is a window of static features."""

    splice: SpliceOptions
    matrix: Floats  # A (dim, frames, statics)
    offset: Floats  # b (dim,)
    covariance: Floats | None = None  # of x in the training data, if it is known

    @classmethod
    def of_matrix(cls, splice: SpliceOptions, stored: Floats) -> "Projection":
        """From Kaldi's form: (dim, frames × statics), with b as one more column if there is one."""
        dim, columns = stored.shape
        frames = splice.num_frames
        if not dim or columns < frames or columns % frames > 1:
            raise KaldinatError(f"The LDA matrix has {columns} columns, not {frames} frames of features: {_SAME}")
        size = columns - columns % frames
        return cls(splice, stored[:, :size].reshape(dim, frames, -1), stored[:, size:].sum(axis=1))

    @classmethod
    def of_deltas(cls, options: DeltaOptions, num_statics: int) -> "Projection":
        """The projection that gives what add-deltas does."""
        filters = delta_filters(options).astype(float)
        context = filters.shape[1] // 2
        return cls.of_matrix(SpliceOptions(context, context), np.kron(filters, np.eye(num_statics)))

    @property
    def dim(self) -> int:
        return len(self.matrix)

    @property
    def num_statics(self) -> int:
        return int(self.matrix.shape[2])

    def to_matrix(self) -> Floats:
        """Kaldi's form, as `of_matrix` takes it."""
        flat = self.matrix.reshape(self.dim, -1)
        return np.column_stack([flat, self.offset]) if self.offset.any() else flat

    def check_statics(self, least: int, most: int) -> None:
        """Raise unless a frame of the window has from `least` to `most` features."""
        if not least <= self.num_statics <= most:
            raise KaldinatError(
                f"The LDA matrix takes {self.splice.num_frames} frames of {self.num_statics} features, "
                f"not of {least}: {_SAME}"
            )

    def with_full_lda(self, full: Floats) -> "Projection":
        """LDA's square matrix F whitens the windows within classes, so it holds their covariance: (FᵀF)⁻¹.

        The classes differ within the dimensions that A keeps, where the model itself says what the windows are.
        """
        if full.shape != (self.matrix[0].size,) * 2 or not np.linalg.cond(full) < 1e6:
            return self
        return replace(self, covariance=np.linalg.inv(full.T @ full))

    def then(self, transform: Floats) -> "Projection":
        """Followed by a linear transform (dim, dim), or an affine one (dim, dim + 1)."""
        linear = transform[:, : self.dim]
        offset = linear @ self.offset + transform[:, self.dim :].sum(axis=1)
        return replace(self, matrix=np.tensordot(linear, self.matrix, 1), offset=offset)

    def after(self, linear: Floats) -> "Projection":
        """Of frames whose first statics are still to go through a square matrix."""
        if np.array_equal(linear, np.eye(len(linear))):
            return self
        whole = np.eye(self.num_statics)
        whole[: len(linear), : len(linear)] = linear
        undone = np.kron(np.eye(self.splice.num_frames), np.linalg.inv(whole))
        covariance = None if self.covariance is None else undone @ self.covariance @ undone.T
        return replace(self, matrix=self.matrix @ whole, covariance=covariance)

    def of_constant(self, projected: Floats) -> Floats:
        """The nearest z (..., dim) that a window of equal frames can give."""
        projector = self._stationary_projector.astype(projected.dtype)
        return np.asarray(projected @ projector + (self.offset - self.offset @ projector).astype(projected.dtype))

    @cached_property
    def _stationary_projector(self) -> Floats:
        return np.asarray(self.matrix.sum(axis=1) @ np.linalg.pinv(self.matrix.sum(axis=1)))

    def __call__(self, statics: Floats) -> Floats:
        """(frames, statics) to (frames, dim), in float32."""
        self.check_statics(statics.shape[1], statics.shape[1])
        matrix = self.matrix.reshape(self.dim, -1).T.astype(np.float32)
        offset = self.offset.astype(np.float32)
        return np.concatenate([block @ matrix + offset for block in spliced(statics, self.splice)])


def spliced(statics: Floats, splice: SpliceOptions) -> Iterator[Floats]:
    """The windows of (frames, statics), in blocks (n, window's frames × statics). The ends repeat."""
    frames = np.arange(-splice.left_context, len(statics) + splice.right_context).clip(0, len(statics) - 1)
    size = statics.shape[1]
    windows = sliding_window_view(statics[frames].ravel(), splice.num_frames * size)[::size]
    for start in range(0, len(windows), _BLOCK):
        yield np.ascontiguousarray(windows[start : start + _BLOCK])
