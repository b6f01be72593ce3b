"""JUD for SGMMs, with the components of the UBM as regression classes (Lu, Ghoshal and Renals, 2013)."""

import copy
from dataclasses import dataclass

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.base import Compensator, Scorer
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.compensation.sgmm_evidence import SgmmEvidence, Shares
from kaldinat.compensation.sgmm_scoring import CleanSgmm, NoisySgmm, PdfLayout, SelectionOptions, SubstateScorer
from kaldinat.errors import UtteranceError
from kaldinat.log import logger
from kaldinat.models.clustering import summarise
from kaldinat.models.gmm import GmmSet
from kaldinat.models.posteriors import Posteriors
from kaldinat.models.sgmm import Sgmm
from kaldinat.models.sgmm_stats import SgmmStats

_BLOCK = 2048  # frames, or pairs of a frame and a pdf, whose Gaussians are expanded at once


@dataclass(frozen=True)
class Gathering:
    """How statistics are gathered."""

    update_flags: str = "vMwcS"
    min_posterior: float = 0.01  # within a frame's pdf; lighter Gaussians are left out, and the rest scaled up
    with_speakers: bool = False


class SgmmCompensator(Compensator):
    def __init__(self, sgmm: Sgmm, mismatch: Mismatch | None) -> None:
        if mismatch is not None:
            logger.info("The SGMM is compensated by JUD, with its UBM's %d components as classes", sgmm.num_components)
        self.sgmm = sgmm
        self.mismatch = mismatch
        self.dim = sgmm.dim
        self.num_pdfs = sgmm.num_pdfs
        self.selection = SelectionOptions()
        self.gathering = Gathering()
        self._clean = CleanSgmm(sgmm)
        self._given_selection: Ints | None = None
        self._last: NoisySgmm | None = None

    def for_utterance(self, speaker: Floats | None = None, selection: Ints | None = None) -> "SgmmCompensator":
        """With a speaker vector, and with the components (frames, n) to use in the place of its own selection."""
        if selection is not None and not 0 <= selection.min() <= selection.max() < self.sgmm.num_components:
            raise UtteranceError("its Gaussian selection is for another UBM; run sgmm2-nat-gselect with this model")
        adapted = copy.copy(self)
        adapted._given_selection = selection
        if not np.array_equal(speaker, self._clean.speaker):  # type: ignore[arg-type]
            adapted._clean, adapted._last = CleanSgmm(self.sgmm, speaker), None
        return adapted

    def _noisy(self, distortion: Distortion) -> NoisySgmm:
        """A pass of decoding and the E-step after it share one compensation."""
        if self._last is None or (self.mismatch is not None and self._last.distortion is not distortion):
            self._last = NoisySgmm(self._clean, self.mismatch, distortion)
        return self._last

    def select(self, distortion: Distortion, feats: Floats) -> tuple[Ints, float]:
        """The best components (frames, n) of the compensated UBM, and the log-likelihood of the frames in them."""
        selector, selections, total = self._noisy(distortion).selector, [], 0.0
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

    def evidence(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors) -> SgmmEvidence:
        noisy, sgmm = self._noisy(distortion), self.sgmm
        if not len(pdf_posteriors.ids):
            raise UtteranceError("its posteriors are empty; align it again")
        pdfs, columns = np.unique(pdf_posteriors.ids, return_inverse=True)
        scorer = SubstateScorer(noisy, PdfLayout(self._clean, pdfs))
        blocks, loglike = [], 0.0
        for start in range(0, len(columns), _BLOCK):
            block = slice(start, start + _BLOCK)
            frames, weights = pdf_posteriors.frames[block], pdf_posteriors.weights[block]
            span = feats[frames[0] : frames[-1] + 1]
            selection = self._selection(noisy, span, frames[0])
            loglikes, places, shares = scorer.ready_for(selection).posteriors(
                span, selection, frames - frames[0], columns[block].astype(np.int32), self.gathering.min_posterior
            )
            loglike += float(loglikes @ weights)
            order = np.argsort(places[:, 1], kind="stable")
            pairs, components, members = places[order].T
            offsets = np.searchsorted(components, np.arange(sgmm.num_components + 1)).astype(np.int32)
            slots = sgmm.weight_offsets[pdf_posteriors.ids[block][pairs]] + members
            substates = sgmm.substate_of_weight[slots]
            blocks.append(
                Shares(offsets, components.copy(), frames[pairs], slots, substates, shares[order] * weights[pairs])
            )
        if not np.isfinite(loglike):
            raise UtteranceError("its likelihood is not finite; check its features")
        return SgmmEvidence(noisy, feats, blocks, loglike)

    def new_stats(self) -> SgmmStats:
        return SgmmStats.zeros(self.sgmm, self.gathering.update_flags, self.gathering.with_speakers)

    def background(self, size: int) -> GmmSet:
        ubm = self.sgmm.ubm.diagonal()
        return summarise(ubm.weights, ubm.means, ubm.variances, size)


class _SgmmScorer:
    def __init__(self, compensator: SgmmCompensator, noisy: NoisySgmm, layout: PdfLayout) -> None:
        self._compensator, self._noisy = compensator, noisy
        self._substates = SubstateScorer(noisy, layout)

    def loglikes(self, feats: Floats, start: int = 0) -> Floats:
        selection = self._compensator._selection(self._noisy, feats, start)
        return self._substates.ready_for(selection).loglikes(feats, selection)
