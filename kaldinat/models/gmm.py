"""A set of diagonal Gaussian mixtures, one per pdf."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from kaldinat.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class GmmSet:
    """Pdf p owns Gaussians offsets[p] to offsets[p + 1]. A single mixture is a set with one pdf."""

    takes_fmllr: ClassVar[bool] = True  # so a final.alimdl beside it marks a SAT system

    offsets: Ints  # (pdfs + 1,)
    weights: Floats  # (gaussians,)
    means: Floats  # (gaussians, dim)
    variances: Floats  # (gaussians, dim)

    @classmethod
    def single(cls, weights: Floats, means: Floats, variances: Floats) -> "GmmSet":
        return cls(np.array([0, len(weights)]), weights, means, variances)

    @classmethod
    def concatenate(cls, sets: Sequence["GmmSet"]) -> "GmmSet":
        """The pdfs of all the sets, in order."""
        parts = zip(*((each.sizes, each.weights, each.means, each.variances) for each in sets), strict=True)
        sizes, weights, means, variances = map(np.concatenate, parts)
        return cls(offsets_of(sizes), weights, means, variances)

    @property
    def num_pdfs(self) -> int:
        return len(self.offsets) - 1

    @property
    def num_gaussians(self) -> int:
        return len(self.weights)

    @property
    def dim(self) -> int:
        return int(self.means.shape[1])

    @cached_property
    def sizes(self) -> Ints:
        """(pdfs,) the number of Gaussians of each."""
        return np.diff(self.offsets)

    @cached_property
    def pdf_of_gaussian(self) -> Ints:
        return np.repeat(np.arange(self.num_pdfs), self.sizes)

    def mixture(self, pdf: int) -> "GmmSet":
        """The set that holds this pdf alone."""
        rows = slice(self.offsets[pdf], self.offsets[pdf + 1])
        return GmmSet.single(self.weights[rows], self.means[rows], self.variances[rows])

    def diagonal(self) -> "GmmSet":
        """Diagonal Gaussians that cover the model, as for every kind of model."""
        return self

    def sum_by_pdf(self, values: Floats) -> Floats:
        """(gaussians, ...) to (pdfs, ...)."""
        return np.add.reduceat(values, self.offsets[:-1])


def offsets_of(sizes: ArrayLike) -> Ints:
    """Where each of some consecutive groups begins, and where the last ends."""
    offsets = np.zeros(np.size(sizes) + 1, np.int32)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def concatenated_ranges(offsets: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The members of the chosen groups of a list that `offsets` divides, and their own offsets."""
    starts = offsets[chosen]
    sizes = offsets[chosen + 1] - starts
    own_offsets = offsets_of(sizes)
    members = np.repeat(starts - own_offsets[:-1], sizes) + np.arange(own_offsets[-1])
    return members.astype(np.int32), own_offsets
