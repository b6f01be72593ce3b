"""JUD for GMMs: the Gaussians of a regression class share one linearisation."""

from functools import cached_property

import numpy as np

from kaldinat._kernels import gmm as kernels
from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.plain import LANES, GmmScorer
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.models.clustering import cluster, gaussian_priors, weighted_means
from kaldinat.models.gmm import GmmSet


def regression_classes(gmms: GmmSet, mismatch: Mismatch, count: int) -> Ints:
    """The class of each Gaussian, by the distance between log mel spectra, which is all that G depends on."""
    spectra = gmms.means[:, : mismatch.num_ceps] / np.linalg.norm(mismatch.basis.matrix, axis=1)
    return cluster(spectra, gaussian_priors(gmms), count)


class JudCompensator(VtsCompensator):
    """Lu et al. (2013), equation 5: y = H x + g + e with e ~ N(0, Φ), for each class.

    H repeats G (c, c) at the class's mean for each stream, Φ = F Σ_n Fᵀ, and the result's diagonal is kept.
    """

    _by_class = True

    def __init__(self, gmms: GmmSet, mismatch: Mismatch, classes: Ints) -> None:
        super().__init__(gmms, mismatch)
        self.classes = classes

    def with_gmms(self, gmms: GmmSet) -> "JudCompensator":
        return type(self)(gmms, self.mismatch, self.classes)

    def expansion_points(self) -> Floats:
        return weighted_means(super().expansion_points(), gaussian_priors(self.model), self.classes)[self.classes]

    def _whole_scorer(self, distortion: Distortion) -> GmmScorer:
        panels, shared, destination = self._class_panels
        densities = self._kernel.compensate(panels, distortion.to_matrix(), shared)
        return self._scorer_of(densities, destination, self._offsets, distortion)

    @cached_property
    def _class_panels(self) -> tuple[Floats, Ints, Ints]:
        """Runs of panels that keep one class in each lane; which panels continue a run; each lane's Gaussian."""
        sizes = np.bincount(self.classes)
        members = np.split(np.argsort(self.classes, kind="stable"), np.cumsum(sizes)[:-1])
        members.sort(key=len, reverse=True)  # classes of like size share a run, so few lanes idle
        sources, destinations, shared = [], [], []
        for first in range(0, len(members), LANES):
            length = len(members[first])
            source = np.zeros((length, LANES), np.int32)
            destination = np.full((length, LANES), -1, np.int32)
            for lane, gaussians in enumerate(members[first : first + LANES]):
                source[:, lane] = gaussians[0]
                source[: len(gaussians), lane] = destination[: len(gaussians), lane] = gaussians
            sources.append(source.ravel())
            destinations.append(destination.ravel())
            shared += [0] + [1] * (length - 1)
        panels = kernels.to_panels(self._rows, np.concatenate(sources))
        return panels, np.array(shared, np.uint8), np.concatenate(destinations)
