"""Boosted MMI through the compensation: statistics from lattices, and the update."""

from dataclasses import dataclass, replace

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.vts import VtsCompensator
from kaldinat.errors import KaldinatError
from kaldinat.models.accumulator import Origin
from kaldinat.models.fst import Lattice
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import NatStats
from kaldinat.models.posteriors import Posteriors
from kaldinat.options import option
from kaldinat.search.lattice import posteriors, rescored
from kaldinat.search.recogniser import Recogniser, score_blocks
from kaldinat.training.accumulation import Accumulation
from kaldinat.training.gmm_update import GmmUpdateOptions, update_gmms

_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class MmiOptions:
    boost: float = option(0.6, "How much a competing path is favoured for each frame with a wrong phone", minimum=0)
    acwt: float = option(0.083333, "Scale on acoustic log-likelihoods in lattices", above=0)
    tau: float = option(30.0, "Hold each Gaussian where it is, as by this many frames", minimum=0)
    lattice_beam: float = option(7.0, "Keep competing paths that cost up to this much more than the best", above=0)


def cancelled(reference: Ints, competing: Posteriors) -> tuple[Posteriors, Posteriors]:
    """The reference's pdfs less the competitors' at each frame: the positive part, and the negative part negated.

    Frames whose reference is not in the lattice are dropped, as their transcript is in doubt.
    """
    frames = len(reference)
    right = competing.ids == reference[competing.frames]
    agreed = np.bincount(competing.frames[right], competing.weights[right], frames)
    present = agreed > 1e-4
    lacking = np.flatnonzero(present & (1 - agreed > _NEGLIGIBLE)).astype(np.int32)
    wrong = ~right & present[competing.frames] & (competing.weights > _NEGLIGIBLE)
    return (
        Posteriors(frames, lacking, reference[lacking], (1 - agreed[lacking]).astype(np.float32)),
        Posteriors(frames, competing.frames[wrong], competing.ids[wrong], competing.weights[wrong]),
    )


class MmiAccumulation(Accumulation):
    """Gradients are the reference's less the competitors'. Curvatures are their sum, as with E = 2 in EBW.

    The accumulator's `loglike` holds the criterion, less the graph cost of the reference, which is constant.
    """

    def __init__(self, recogniser: Recogniser, origin: Origin, acoustic_scale: float) -> None:
        if not isinstance(recogniser.compensator, VtsCompensator):
            raise KaldinatError("Discriminative training needs a GMM with --compensation=vts or jud")
        super().__init__(recogniser, origin)
        self._scale = acoustic_scale
        self._competing = recogniser.compensator.new_stats()

    def add_lattice(
        self, recogniser: Recogniser, feats: Floats, alignment: Ints, lattice: Lattice, distortion: Distortion
    ) -> None:
        """For prepared features and a lattice that is already boosted."""
        compensator, pdf_of_id = recogniser.compensator, recogniser.transitions.pdf_of_id
        reference = recogniser.pdf_posteriors(feats, Posteriors.from_alignment(alignment)).ids
        used = np.bincount(np.concatenate([reference, pdf_of_id[lattice.ids]]), minlength=compensator.num_pdfs) > 0
        columns = np.maximum(used.cumsum() - 1, 0)
        loglikes = np.concatenate(list(score_blocks(compensator.scorer(distortion, np.flatnonzero(used)), feats)))
        competing, total = posteriors(rescored(lattice, loglikes, columns[pdf_of_id]), self._scale)
        parts = cancelled(reference, competing.mapped(pdf_of_id))
        for part, stats in zip(parts, (self.accumulator.stats, self._competing), strict=True):
            if len(part.ids):
                compensator.evidence(distortion, feats, part).accumulate(stats, distortion)
        own = loglikes[np.arange(len(feats)), columns[reference]].sum(dtype=float)
        self.accumulator.loglike += self._scale * own - total
        self.accumulator.frames += len(feats)

    def settle(self) -> None:
        self._competing.mean_gradient[:] *= -1
        self._competing.variance_gradient[:] *= -1
        self.accumulator.stats.values[:] += self._competing.values
        self._competing.values.fill(0)


def update_discriminatively(gmms: GmmSet, stats: NatStats, tau: float) -> GmmSet:
    """Means and variances. `stats` is changed."""
    stiffening = 1 + tau / np.maximum(stats.occupancy, _NEGLIGIBLE)
    seen = stats.occupancy > 10 * _NEGLIGIBLE
    stats.occupancy[:] *= stiffening * seen
    for curvature in (stats.variance_curvature, stats.packed_curvature):
        curvature *= stiffening[:, None]
    options = GmmUpdateOptions(update_flags="mv", remove_low_count_gaussians=False)
    return update_gmms(gmms, stats, replace(options, min_gaussian_weight=0, min_gaussian_occupancy=0))
