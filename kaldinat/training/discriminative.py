"""Boosted MMI through the compensation: statistics from lattices, and the update."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.models.accumulator import Origin
from kaldinat.models.fst import Lattice
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import NatStats
from kaldinat.models.posteriors import Posteriors
from kaldinat.options import option
from kaldinat.search.decoder import Decoder, LatticeOptions
from kaldinat.search.lattice import boosted, posteriors, rescored
from kaldinat.search.recogniser import Recogniser, SearchPass, score_blocks
from kaldinat.training.accumulation import Accumulation
from kaldinat.training.gmm.update import NAT_VARIANCE_SMOOTHING, GmmUpdateOptions, update_gmms

_NEGLIGIBLE = 1e-3
_DAMPING = 0.5  # more than for the likelihood: errors in noise say little about what the noise masks
LATTICE_ACWT = 1 / 12


@dataclass(frozen=True)
class MmiOptions:
    boost: float = option(0.1, "How much a competing path is favoured for each frame with a wrong phone", minimum=0)
    acwt: float = option(0.025, "Scale on acoustic log-likelihoods in the criterion", above=0)
    ml_weight: float = option(0.2, "Weight of the likelihood beside the criterion; it protects clean speech", minimum=0)
    tau: float = option(10.0, "Hold each Gaussian where it is, as by this many frames", minimum=0)
    lattice_beam: float = option(7.0, "Keep competing paths that cost up to this much more than the best", above=0)


def frame_weights(reference: Ints, competing: Posteriors, ml_weight: float) -> tuple[Posteriors, Posteriors]:
    """Weights for the reference's pdfs and for the competitors', with what they share at a frame cancelled.

    Frames whose reference is not in the lattice count for the likelihood alone, as their transcript is in doubt.
    """
    frames = len(reference)
    right = competing.ids == reference[competing.frames]
    agreed = np.bincount(competing.frames[right], competing.weights[right], frames)
    present = agreed > 1e-4
    weights = ml_weight + present * np.maximum(1 - agreed, 0)
    wrong = ~right & present[competing.frames] & (competing.weights > _NEGLIGIBLE)
    return (
        replace(Posteriors.from_alignment(reference), weights=weights.astype(np.float32)),
        Posteriors(frames, competing.frames[wrong], competing.ids[wrong], competing.weights[wrong]),
    )


def competitors(
    decoder: Decoder,
    recogniser: Recogniser,
    feats: Floats,
    alignment: Ints,
    distortion: Distortion,
    options: MmiOptions,
    silences: Sequence[int],
) -> Lattice:
    """An utterance's boosted lattice. `silences` are phones."""
    beams = LatticeOptions(beam=13, max_active=5000, lattice_beam=options.lattice_beam)
    lattice = recogniser.search(SearchPass(decoder, LATTICE_ACWT, beams), feats, distortion).lattice
    assert lattice is not None
    return boosted(lattice, alignment, recogniser.transitions.phone_of_id, options.boost, silences)


class MmiAccumulation(Accumulation):
    """Gradients are the reference's less the competitors'. Curvatures are their sum, as with E = 2 in EBW.

    The accumulator's `loglike` holds the criterion, less the graph cost of the reference, which is constant.
    """

    def __init__(self, recogniser: Recogniser, origin: Origin, options: MmiOptions) -> None:
        compensator = recogniser.compensator.adaptable(
            "Discriminative training needs a GMM with --compensation=vts or jud"
        )
        super().__init__(recogniser, origin)
        self._scale, self._ml_weight = options.acwt, options.ml_weight
        self._competing = compensator.new_stats()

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
        parts = frame_weights(reference, competing.mapped(pdf_of_id), self._ml_weight)
        for part, stats in zip(parts, (self.accumulator.stats, self._competing), strict=True):
            if len(part.ids):
                compensator.e_step(distortion, feats, part).accumulate(stats, distortion)
        own = loglikes[np.arange(len(feats)), columns[reference]].sum(dtype=float)
        self.accumulator.loglike += self._scale * own - total
        self.accumulator.frames += len(feats)

    def settle(self) -> None:
        self._competing.mean_gradient[:] *= -1
        self._competing.variance_gradient[:] *= -1
        self.accumulator.stats.values[:] += self._competing.values
        self._competing.values.fill(0)


def update_discriminatively(gmms: GmmSet, stats: NatStats, options: MmiOptions) -> GmmSet:
    """Means and variances. `stats` is changed."""
    stiffening = 1 + options.tau / np.maximum(stats.occupancy, _NEGLIGIBLE)
    stats.occupancy[:] *= stiffening * (stats.occupancy > 10 * _NEGLIGIBLE)
    for curvature in (stats.variance_curvature, stats.packed_curvature):
        curvature *= stiffening[:, None]
    update = GmmUpdateOptions(
        update_flags="mv",
        min_gaussian_weight=0,
        min_gaussian_occupancy=0,
        variance_smoothing=options.ml_weight * NAT_VARIANCE_SMOOTHING,
        remove_low_count_gaussians=False,
    )
    return update_gmms(gmms, stats, update, _DAMPING)
