"""Scoring and statistics of a GmmSet. The plain compensator leaves the model as it is."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from kaldinat._kernels import gmm as kernels
from kaldinat.arrays import Flags, Floats, Ints
from kaldinat.compensation.compensator import Compensator, ModelSums, Targets
from kaldinat.compensation.distortion import Distortion
from kaldinat.models.accumulator import Stats
from kaldinat.models.clustering import gaussian_priors, summarise
from kaldinat.models.gmm import GmmSet, concatenated_ranges
from kaldinat.models.gmm_stats import MomentStats
from kaldinat.models.posteriors import Posteriors

LANES = 8
_MANY_GAUSSIANS = 1000
_LEAST_OCCUPANCY = 0.01  # frames
_WORTH_PRUNING = 0.7  # where at most this fraction of the Gaussians is left


def padded_rows(*columns: Floats) -> Floats:
    """The columns side by side in float32, as wide as the kernels need (src_ext/common/panels.h)."""
    width = sum(column.shape[1] for column in columns)
    padding = np.zeros((len(columns[0]), -width % LANES), np.float32)
    return np.ascontiguousarray(np.concatenate([*columns, padding], axis=1, dtype=np.float32))


def log_weights(gmms: GmmSet) -> Floats:
    return np.log(np.maximum(gmms.weights, 1e-30))[:, None]


@lru_cache(maxsize=2)  # each speaker's fMLLR has a compensator of its own, for the same model
def _summary(gmms: GmmSet, size: int) -> GmmSet:
    return summarise(gaussian_priors(gmms), gmms.means, gmms.variances, size)


@dataclass(frozen=True, eq=False)
class GmmScorer:
    coefficients: Floats  # per Gaussian, of [z, z², 1] with z = y − centre
    centre: Floats
    offsets: Ints

    def loglikes(self, feats: Floats, start: int = 0, wanted: Flags | None = None) -> Floats:
        return kernels.loglikes(self.coefficients, self.centre, self.offsets, np.ascontiguousarray(feats), wanted)


@dataclass(frozen=True, eq=False)
class Moments:
    """What the E-step leaves for the Gaussians of the pdfs that an utterance touches, in panels."""

    gaussians: Ints
    densities: Floats
    moments: Floats  # about the means of `densities`
    loglike: float


class _PlainSums(ModelSums[MomentStats]):
    def __init__(self, moments: Moments) -> None:
        self._moments = moments
        self.loglike = moments.loglike

    def accumulate(self, stats: MomentStats, distortion: Distortion) -> None:
        kernels.add_moments(self._moments.densities, self._moments.moments, self._moments.gaussians, stats.values)


class DiagonalCompensator(Compensator[GmmSet, Stats]):
    """Scoring and posteriors under whatever diagonal Gaussians `_densities` makes of the model's."""

    def __init__(self, gmms: GmmSet) -> None:
        super().__init__(gmms)
        self._offsets = gmms.offsets.astype(np.int32)
        self._everything = np.arange(gmms.num_gaussians, dtype=np.int32)

    def scorer(self, distortion: Distortion, pdfs: Ints | None = None) -> GmmScorer:
        if pdfs is None:
            return self._whole_scorer(distortion)
        gaussians, offsets = concatenated_ranges(self._offsets, pdfs)
        densities = self._densities(kernels.to_panels(self._rows, gaussians), distortion)
        return self._scorer_of(densities, self._everything[: len(gaussians)], offsets, distortion)

    def targets(self, distortion: Distortion, feats: Floats, pdfs: Ints) -> Targets:
        _, offsets, local_pdfs, panels = self._touched(pdfs)
        return Targets(*kernels.targets(self._densities(panels, distortion), offsets, feats, local_pdfs))

    def noisy_gmms(self, distortion: Distortion, pdfs: Ints) -> GmmSet:
        """The mixtures of these pdfs as they are scored."""
        gaussians, offsets = concatenated_ranges(self._offsets, pdfs)
        panels = self._densities(kernels.to_panels(self._rows, gaussians), distortion)
        rows = panels.transpose(0, 2, 1).reshape(-1, panels.shape[1])[: len(gaussians)]
        return GmmSet(offsets, self.model.weights[gaussians], rows[:, : self.dim], 1 / rows[:, self.dim : 2 * self.dim])

    def moments(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors) -> ModelSums[MomentStats]:
        """Kaldi's statistics of the features as they are, with the posteriors of the Gaussians as they are scored."""
        return _PlainSums(self._expect(distortion, feats, pdf_posteriors)[1])

    def ubm(self, size: int) -> GmmSet:
        return _summary(self.model, size)

    @cached_property
    def _rows(self) -> Floats:
        gmms = self.model
        constants = log_weights(gmms) - 0.5 * np.log(2 * np.pi * gmms.variances).sum(axis=1, keepdims=True)
        return padded_rows(gmms.means, 1 / gmms.variances, constants)

    @cached_property
    def _panels(self) -> Floats:
        return kernels.to_panels(self._rows, self._everything)

    def _densities(self, panels: Floats, distortion: Distortion) -> Floats:
        return panels

    def _whole_scorer(self, distortion: Distortion) -> GmmScorer:
        return self._scorer_of(self._densities(self._panels, distortion), self._everything, self._offsets, distortion)

    def _scorer_of(self, densities: Floats, destination: Ints, offsets: Ints, distortion: Distortion) -> GmmScorer:
        centre = self._centre(distortion).astype(np.float32)
        return GmmScorer(kernels.coefficients(densities, centre, destination, int(offsets[-1])), centre, offsets)

    def _centre(self, distortion: Distortion) -> Floats:
        """The narrowest Gaussians are those that the noise masks: centring there keeps their scores precise."""
        return distortion.noise_mean

    def _touched(self, pdfs: Ints) -> tuple[Ints, Ints, Ints, Floats]:
        """The Gaussians of the pdfs that occur, their offsets, each pdf's place among those, and their panels."""
        if self.num_pdfs == 1:
            return self._everything, self._offsets, pdfs, self._panels
        touched = np.bincount(pdfs, minlength=self.num_pdfs) > 0
        gaussians, offsets = concatenated_ranges(self._offsets, np.flatnonzero(touched))
        return gaussians, offsets, touched.cumsum(dtype=np.int32)[pdfs] - 1, kernels.to_panels(self._rows, gaussians)

    def _expect(self, distortion: Distortion, feats: Floats, posteriors: Posteriors) -> tuple[Floats, Moments]:
        """The panels of the Gaussians that the posteriors touch, and their moments.

        Kalinli et al. (2010), equations 14 and 15: γ = the pdf's posterior × c N(y; ν, Ψ) / Σ c N(y; ν, Ψ).
        For features (frames, dim) it leaves Σ γ, Σ γ (y − ν) and Σ γ (y − ν)², 2 dim + 1 values a Gaussian.
        """
        gaussians, offsets, local_pdfs, panels = self._touched(posteriors.ids)
        densities = self._densities(panels, distortion)
        sums = kernels.moments(densities, offsets, feats, posteriors.frames, local_pdfs, posteriors.weights)
        return panels, Moments(gaussians, densities, sums.moments, sums.loglike)

    def _occupied(self, clean: Floats, found: Moments) -> tuple[Floats, Moments]:
        """What `_expect` gave, without the Gaussians that got no frame, where that saves much work."""
        if len(found.gaussians) <= _MANY_GAUSSIANS:
            return clean, found
        occupancies = np.abs(found.moments[:, 2 * self.dim]).ravel()
        kept = np.flatnonzero(occupancies > _LEAST_OCCUPANCY).astype(np.int32)
        if not 0 < len(kept) < _WORTH_PRUNING * len(found.gaussians):
            return clean, found
        moments = kernels.pick_lanes(found.moments, kept)
        moments[-1, :, (len(kept) - 1) % LANES + 1 :] = 0  # the lanes that pad the last panel
        pruned = Moments(found.gaussians[kept], kernels.pick_lanes(found.densities, kept), moments, found.loglike)
        return kernels.to_panels(self._rows, pruned.gaussians), pruned


class GmmCompensator(DiagonalCompensator[MomentStats]):
    """The compensator of --compensation=none: it ignores the distortion."""

    def e_step(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors) -> ModelSums[MomentStats]:
        return self.moments(distortion, feats, pdf_posteriors)

    def new_stats(self) -> MomentStats:
        return MomentStats.zeros(self._offsets, self.dim)

    @property
    def stream_size(self) -> int:
        """As for an `AdaptableCompensator`. The features may be anything, so all their dimensions belong together."""
        return self.dim

    def with_gmms(self, gmms: GmmSet) -> "GmmCompensator":
        return GmmCompensator(gmms)

    def _centre(self, distortion: Distortion) -> Floats:
        return self._mean

    @cached_property
    def _mean(self) -> Floats:
        return np.asarray(self.model.means.mean(axis=0))
