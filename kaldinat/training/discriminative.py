"""Boosted MMI through the compensation: statistics from lattices, and the update."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kaldinat.arrays import Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.features.parts import Features
from kaldinat.models.accumulator import Origin
from kaldinat.models.fst import Fst, Lattice
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import NatStats
from kaldinat.models.posteriors import Posteriors
from kaldinat.models.transitions import TransitionModel
from kaldinat.options import option
from kaldinat.recognition.pipeline import Recogniser
from kaldinat.search.decoder import LatticeOptions
from kaldinat.search.lattice import boosted, posteriors, rescored
from kaldinat.search.searches import Decoding, all_loglikes
from kaldinat.training.accumulation import Accumulation
from kaldinat.training.gmm.update import NAT_VARIANCE_SMOOTHING, GmmUpdateOptions, update_gmms

_NEGLIGIBLE = 1e-3
_DAMPING = 0.5  # more than for the likelihood: errors in noise say little about what the noise masks
_LATTICE_ACWT = 1 / 12


@dataclass(frozen=True)
class MmiOptions:
    boost: float = option(0.1, "How much a competing path is favoured for each frame with a wrong phone", minimum=0)
    acwt: float = option(0.025, "Scale on acoustic log-likelihoods in the criterion", above=0)
    ml_weight: float = option(0.2, "Weight of the likelihood beside the criterion; it protects clean speech", minimum=0)
    tau: float = option(10.0, "Hold each Gaussian where it is, as by this many frames", minimum=0)
    lattice_beam: float = option(7.0, "Keep competing paths that cost up to this much more than the best", above=0)


class Aligned(NamedTuple):
    """An utterance as MMI takes it."""

    features: Features
    alignment: Ints
    distortion: Distortion


def frame_weights(reference: Ints, denominator: Posteriors, ml_weight: float) -> tuple[Posteriors, Posteriors]:
    """The numerator's and the denominator's posteriors of pdfs, with what both have at a frame cancelled.

    Frames whose reference is not in the lattice count for the likelihood alone, as their transcript is in doubt.
    """
    frames = len(reference)
    right = denominator.ids == reference[denominator.frames]
    agreed = np.bincount(denominator.frames[right], denominator.weights[right], frames)
    present = agreed > 1e-4
    weights = ml_weight + present * np.maximum(1 - agreed, 0)
    wrong = ~right & present[denominator.frames] & (denominator.weights > _NEGLIGIBLE)
    return (
        replace(Posteriors.from_alignment(reference), weights=weights.astype(np.float32)),
        Posteriors(frames, denominator.frames[wrong], denominator.ids[wrong], denominator.weights[wrong]),
    )


def denominator_search(graph: Fst, transitions: TransitionModel, options: MmiOptions) -> Decoding:
    """The search that makes denominator lattices."""
    beams = LatticeOptions(beam=13, max_active=5000, lattice_beam=options.lattice_beam)
    return Decoding.of(graph, transitions, _LATTICE_ACWT, beams)


class MmiAccumulation(Accumulation):
    """Gradients are the numerator's less the denominator's. Curvatures are their sum, as with E = 2 in EBW.

    The accumulator's `loglike` holds the criterion, less the graph cost of the reference, which is constant.
    """

    def __init__(self, recogniser: Recogniser, origin: Origin, options: MmiOptions) -> None:
        compensator = recogniser.compensator.adaptable(
            "Discriminative training needs a GMM with --compensation=vts or jud"
        )
        super().__init__(recogniser, origin)
        self._options = options
        self._denominator = compensator.new_stats()

    def denominator_lattice(
        self, recogniser: Recogniser, search: Decoding, utterance: Aligned, silences: Sequence[int]
    ) -> Lattice:
        """An utterance's boosted lattice. `silences` are phones."""
        features, alignment, distortion = utterance
        lattice = search.run(recogniser.compensator, features, distortion).lattice
        assert lattice is not None
        return boosted(lattice, alignment, recogniser.transitions.phone_of_id, self._options.boost, silences)

    def add_lattice(self, recogniser: Recogniser, utterance: Aligned, lattice: Lattice) -> None:
        """Add the utterance, given its denominator lattice."""
        features, alignment, distortion = utterance
        feats = features.scored
        compensator = recogniser.compensator
        pdf_of_id = recogniser.transitions.pdf_of_id
        reference = recogniser.pdf_posteriors(features, Posteriors.from_alignment(alignment)).ids
        used = np.bincount(np.concatenate([reference, pdf_of_id[lattice.ids]]), minlength=compensator.num_pdfs) > 0
        columns = np.maximum(used.cumsum() - 1, 0)
        loglikes = all_loglikes(compensator.scorer(distortion, np.flatnonzero(used)), feats)
        denominator, total = posteriors(rescored(lattice, loglikes, columns[pdf_of_id]), self._options.acwt)
        parts = frame_weights(reference, denominator.mapped(pdf_of_id), self._options.ml_weight)
        for part, stats in zip(parts, (self.accumulator.stats, self._denominator), strict=True):
            if len(part.ids):
                compensator.e_step(distortion, feats, part).accumulate(stats, distortion)
        own = loglikes[np.arange(len(feats)), columns[reference]].sum(dtype=float)
        self.accumulator.loglike += self._options.acwt * own - total
        self.accumulator.frames += len(feats)

    def settle(self) -> None:
        self._denominator.mean_gradient[:] *= -1
        self._denominator.variance_gradient[:] *= -1
        self.accumulator.stats.values[:] += self._denominator.values
        self._denominator.values.fill(0)


def update_discriminatively(gmms: GmmSet, stats: NatStats, options: MmiOptions) -> GmmSet:
    """Means and variances. `stats` is changed."""
    smoothing = 1 + options.tau / np.maximum(stats.occupancy, _NEGLIGIBLE)
    stats.occupancy[:] *= smoothing * (stats.occupancy > 10 * _NEGLIGIBLE)
    for curvature in (stats.variance_curvature, stats.packed_curvature):
        curvature *= smoothing[:, None]
    update = GmmUpdateOptions(
        update_flags="mv",
        min_gaussian_weight=0,
        min_gaussian_occupancy=0,
        variance_smoothing=options.ml_weight * NAT_VARIANCE_SMOOTHING,
        remove_low_count_gaussians=False,
    )
    return update_gmms(gmms, stats, update, _DAMPING)
