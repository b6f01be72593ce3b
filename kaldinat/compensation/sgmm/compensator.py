"""JUD for SGMMs, with the components of the UBM as regression classes (Lu, Ghoshal and Renals, 2013)."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from kaldinat.arrays import Flags, Floats, Ints
from kaldinat.compensation.compensator import AuxiliaryFunction, Compensator, Scorer
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.gmm.vts import VtsCompensator
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.sgmm.auxiliary import GaussianPosteriors, SgmmAuxiliaryFunction
from kaldinat.compensation.sgmm.jud import JudTransforms, Linearise, ProjectedJud
from kaldinat.compensation.sgmm.scoring import CleanSgmm, NoisySgmm, PdfLayout, SelectionOptions, SubstateScorer
from kaldinat.compensation.windows import windows_of
from kaldinat.errors import UtteranceError
from kaldinat.features.front_end import FrontEnd
from kaldinat.log import logger
from kaldinat.models.clustering import summarise
from kaldinat.models.gmm import GmmSet
from kaldinat.models.posteriors import Posteriors
from kaldinat.models.sgmm import Sgmm
from kaldinat.models.sgmm_stats import SgmmStats

_BLOCK = 2048  # frames, or pairs of a frame and a pdf, whose Gaussians are expanded at once


@dataclass(frozen=True)
class StatsOptions:
    """How statistics are gathered."""

    update_flags: str = "vMwcS"
    min_posterior: float = 0.01  # within a frame's pdf; lighter Gaussians are left out, and the rest scaled up
    with_speakers: bool = False


class SgmmCompensator(Compensator[Sgmm, SgmmStats]):
    """`linearise` gives the JUD transforms of the UBM's components under a distortion."""

    def __init__(self, sgmm: Sgmm, linearise: Linearise) -> None:
        super().__init__(sgmm)
        self._linearise = linearise
        self.selection = SelectionOptions()
        self.stats_options = StatsOptions()
        self._clean = CleanSgmm(sgmm)
        self._given_selection: Ints | None = None
        self._last: NoisySgmm | None = None

    def for_utterance(self, speaker: Floats | None = None, selection: Ints | None = None) -> "SgmmCompensator":
        """With a speaker vector, and with the components (frames, n) to use in the place of its own selection."""
        if selection is not None and not 0 <= selection.min() <= selection.max() < self.model.num_components:
            raise UtteranceError("its Gaussian selection is for another UBM; run sgmm2-nat-gselect with this model")
        adapted = copy.copy(self)
        adapted._given_selection = selection
        if not np.array_equal(speaker, self._clean.speaker):  # type: ignore[arg-type]
            adapted._clean = CleanSgmm(self.model, speaker)
            adapted._last = None
        return adapted

    def _noisy(self, distortion: Distortion) -> NoisySgmm:
        """A pass of decoding and the E-step after it share one compensation."""
        if self._last is None or self._last.distortion is not distortion:
            self._last = NoisySgmm(self._clean, self._linearise, distortion)
        return self._last

    def select(self, distortion: Distortion, feats: Floats) -> tuple[Ints, float]:
        """The best components (frames, n) of the compensated UBM, and the log-likelihood of the frames in them."""
        selector = self._noisy(distortion).selector
        selections = []
        total = 0.0
        for start in range(0, len(feats), _BLOCK):
            selection, loglikes = selector.select(feats[start : start + _BLOCK], self.selection)
            selections.append(selection)
            total += float(np.logaddexp.reduce(loglikes, axis=1, dtype=np.float64).sum())
        return np.concatenate(selections), total

    def _selection(self, noisy: NoisySgmm, feats: Floats, start: int) -> Ints:
        if self._given_selection is None:
            return noisy.selector.select(feats, self.selection)[0]
        return np.ascontiguousarray(self._given_selection[start : start + len(feats)], np.int32)

    def scorer(self, distortion: Distortion, pdfs: Ints | None = None) -> Scorer:
        layout = self._clean.all_pdfs if pdfs is None else PdfLayout(self._clean, pdfs)
        return _SgmmScorer(self, self._noisy(distortion), layout)

    def e_step(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors) -> AuxiliaryFunction[SgmmStats]:
        noisy = self._noisy(distortion)
        if not len(pdf_posteriors.ids):
            raise UtteranceError("its posteriors are empty; align it again")
        pdfs, columns = np.unique(pdf_posteriors.ids, return_inverse=True)
        scorer = SubstateScorer(noisy, PdfLayout(self._clean, pdfs))
        blocks = []
        loglike = 0.0
        for start in range(0, len(columns), _BLOCK):
            block = slice(start, start + _BLOCK)
            frames = pdf_posteriors.frames[block]
            weights = pdf_posteriors.weights[block]
            span = feats[frames[0] : frames[-1] + 1]
            selection = self._selection(noisy, span, frames[0])
            found = scorer.ready_for(selection).posteriors(
                span, selection, frames - frames[0], columns[block].astype(np.int32), self.stats_options.min_posterior
            )
            loglike += float(found.loglikes @ weights)
            order = np.argsort(found.components, kind="stable")
            pairs, components, members = found.pairs[order], found.components[order], found.substates[order]
            offsets = np.searchsorted(components, np.arange(self.model.num_components + 1)).astype(np.int32)
            slots = self.model.weight_offsets[pdf_posteriors.ids[block][pairs]] + members
            substates = self.model.substate_of_weight[slots]
            gammas = found.weights[order] * weights[pairs]
            blocks.append(GaussianPosteriors(offsets, components, frames[pairs], slots, substates, gammas))
        if not np.isfinite(loglike):
            raise UtteranceError("its likelihood is not finite; check its features")
        return SgmmAuxiliaryFunction(noisy, feats, blocks, loglike)

    def new_stats(self) -> SgmmStats:
        return SgmmStats.zeros(self.model, self.stats_options.update_flags, self.stats_options.with_speakers)

    def ubm(self, size: int) -> GmmSet:
        ubm = self.model.ubm.diagonal()
        return summarise(ubm.weights, ubm.means, ubm.variances, size)


class ProjectedSgmmCompensator(SgmmCompensator):
    """On spliced and projected features. The distortion is judged on the UBM's view with deltas, with no pdfs."""

    def unprojected(self) -> VtsCompensator:
        return self._view

    @cached_property
    def _view(self) -> VtsCompensator:
        view = windows_of(self.mismatch).with_deltas(self.model.ubm.diagonal())
        return VtsCompensator(view, replace(self.mismatch, projection=None))

    def auxiliary(self, distortion: Distortion, streams: Floats, pdf_posteriors: Posteriors) -> AuxiliaryFunction:
        return self._view.e_step(distortion, streams, replace(pdf_posteriors, ids=np.zeros_like(pdf_posteriors.ids)))

    def transformed(self, fmllr: Floats) -> SgmmCompensator:
        return with_mismatch(self.model, self.mismatch.then(fmllr))


def uncompensated(sgmm: Sgmm, front_end: FrontEnd, options: CompensationOptions) -> SgmmCompensator:
    return SgmmCompensator(sgmm, JudTransforms.identity)


def jud(sgmm: Sgmm, front_end: FrontEnd, options: CompensationOptions) -> SgmmCompensator:
    """Both vts and jud mean JUD here, as the Gaussians are too many to linearise one by one."""
    logger.info("The SGMM is compensated by JUD, with its UBM's %d components as classes", sgmm.num_components)
    return with_mismatch(sgmm, Mismatch.of(front_end, options.alpha))


def with_mismatch(sgmm: Sgmm, mismatch: Mismatch) -> SgmmCompensator:
    """The JUD compensator for that front end."""
    if mismatch.projection:
        compensator: SgmmCompensator = ProjectedSgmmCompensator(sgmm, partial(ProjectedJud.linearise, mismatch))
    else:
        compensator = SgmmCompensator(sgmm, partial(JudTransforms.linearise, mismatch))
    compensator.mismatch = mismatch
    return compensator


class _SgmmScorer:
    def __init__(self, compensator: SgmmCompensator, noisy: NoisySgmm, layout: PdfLayout) -> None:
        self._compensator = compensator
        self._noisy = noisy
        self._substates = SubstateScorer(noisy, layout)

    def loglikes(self, feats: Floats, start: int = 0, wanted: Flags | None = None) -> Floats:
        """Lu et al. (2013), equation 7, over each frame's selected components: (frames, dim) to (frames, pdfs)."""
        feats = np.ascontiguousarray(feats)
        selection = self._compensator._selection(self._noisy, feats, start)
        return self._substates.ready_for(selection).loglikes(feats, selection)
