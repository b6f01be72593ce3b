"""The recognition pipeline. Steps, twins, folder commands and the library all decode and align through it."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.compensator import Compensator
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.estimation import DistortionEstimator
from kaldinat.compensation.factory import make_compensator
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.prior import ChannelPrior
from kaldinat.errors import UtteranceError
from kaldinat.features.front_end import FrontEnd, check_features, wrong_dimension
from kaldinat.features.parts import Features
from kaldinat.log import safeguard_counts, uncounted
from kaldinat.models.acoustic import AcousticModel
from kaldinat.models.posteriors import Posteriors
from kaldinat.models.transitions import TransitionModel
from kaldinat.recognition.safeguards.base import WORD_SECONDS
from kaldinat.recognition.safeguards.chosen import Safeguards
from kaldinat.search.decoder import BestPath
from kaldinat.search.defaults import NO_LIMIT
from kaldinat.search.searches import Result, Search, score_blocks

_FIRST_PASS_ACTIVE = 600  # states a frame, in the pass that only serves the distortion
_placeholder = lru_cache(Distortion.placeholder)  # always the same object, by which a compensator knows it


@dataclass(frozen=True, eq=False)
class Recogniser:
    """A model with its compensation. `dataclasses.replace` makes a variant, such as one speaker's."""

    transitions: TransitionModel
    compensator: Compensator
    options: CompensationOptions
    safeguards: Safeguards
    noise_iters: int  # EM steps between the two searches; with 0 there is one search, under the distortion as it starts
    channel_prior: ChannelPrior | None = None

    @classmethod
    def of(cls, model: AcousticModel, front_end: FrontEnd, options: CompensationOptions) -> "Recogniser":
        compensator = make_compensator(model.pdfs, options, front_end)
        noise_iters = options.noise_iters if options.compensates else 0
        return cls(model.transitions, compensator, options, Safeguards(compensator, options), noise_iters)

    def recognise(self, search: Search, features: Features, distortion: Distortion | None = None) -> Result:
        """Start, search, re-estimate, search: Li et al. (2008), section 2.3.

        The features are from `prepared`. A given `distortion` takes the place of the start.
        """
        distortion = distortion or self.start(features)
        self.count(features)
        if not search.has_transcript and not self.is_distorted(features, distortion):
            return search.run(self.compensator, features, self.undistorted)
        search = self.safeguards.search(search, features, distortion)
        if self.noise_iters:
            max_active = NO_LIMIT if self.options.is_published else _FIRST_PASS_ACTIVE
            first = search.first_pass(max_active).run(self.compensator, features, distortion)
            distortion = self.reestimate(features, distortion, Posteriors.from_alignment(first.path.alignment))
            search = search.second_pass(first)
        result = search.run(self.compensator, features, distortion)
        return self.safeguards.result(result, search, features, self)

    def search(self, search: Search, features: Features, distortion: Distortion) -> BestPath:
        """One search under a distortion as it is, such as an early pass of speaker adaptation or a realignment."""
        with uncounted():
            return self.safeguards.search(search, features, distortion).run(self.compensator, features, distortion).path

    def prepared(self, features: Features) -> Features:
        """The front end's features, checked, and as the safeguards leave them."""
        check_features(features.scored)
        if features.scored.shape[1] != self.compensator.dim:
            raise UtteranceError(wrong_dimension(features.scored.shape[1], self.compensator.dim))
        return self.safeguards.features(features)

    def start(self, features: Features) -> Distortion:
        """A distortion that needs no search."""
        return self.estimator.start(features) if self.options.compensates else _placeholder(self.compensator.dim)

    def stored(self, matrix: Floats) -> Distortion:
        """A distortion from a table, which is checked."""
        dim = self.compensator.mismatch.dim if self.options.compensates else self.compensator.dim
        return Distortion.from_matrix(matrix, dim)

    def is_distorted(self, features: Features, distortion: Distortion) -> bool:
        """Whether the model is to be compensated. A distortion that is not re-estimated is taken as it is."""
        return not self.noise_iters or self.safeguards.is_distorted(features, distortion)

    def is_one_word(self, features: Features) -> bool:
        """Whether the utterance is so short that compensation could take its speech for a distortion."""
        return self.options.compensates and len(features) < self.compensator.mismatch.frames(WORD_SECONDS)

    def reestimate(self, features: Features, distortion: Distortion, posteriors: Posteriors) -> Distortion:
        """By `noise_iters` steps of EM, from posteriors of transition ids."""
        return self.improved(features, distortion, self.pdf_posteriors(features, posteriors), self.noise_iters)

    def improved(
        self, features: Features, distortion: Distortion, pdf_posteriors: Posteriors, iters: int
    ) -> Distortion:
        """The same from posteriors of pdfs."""
        for _ in range(iters):
            auxiliary = self.compensator.auxiliary(distortion, features.streams, pdf_posteriors)
            distortion = self.estimator.step(auxiliary, distortion)
        return distortion

    def estimate_without_graph(self, features: Features, distortion: Distortion) -> Distortion:
        """Re-estimated from each frame's best pdf, in the place of a search."""
        self.count(features)
        if not self.is_distorted(features, distortion):
            return self.undistorted
        if not self.noise_iters:
            return distortion
        blocks = score_blocks(self.compensator.scorer(distortion), features.scored)
        best = Posteriors.from_alignment(np.concatenate([block.argmax(axis=1) for block in blocks]))
        return self.improved(features, distortion, best, self.noise_iters)

    def pdf_posteriors(self, features: Features, posteriors: Posteriors) -> Posteriors:
        """From posteriors of transition ids, which are checked."""
        if posteriors.num_frames != len(features):
            raise UtteranceError(
                f"it has {len(features)} frames but its alignment has {posteriors.num_frames}; align it again"
            )
        if not len(posteriors.ids) or not np.isfinite(posteriors.weights).all():
            raise UtteranceError("its posteriors are empty or not finite; make them again")
        self.transitions.check_ids(posteriors.ids)
        return posteriors.mapped(self.transitions.pdf_of_id)

    def aligned(self, alignment: np.ndarray) -> Posteriors:
        """The posteriors of an alignment from outside, which is checked."""
        posteriors = Posteriors.from_alignment(alignment)
        self.transitions.check_alignment(posteriors.ids)
        return posteriors

    def transformed(self, fmllr: Floats) -> "Recogniser":
        """For features that have gone through a speaker's transform (dim, dim + 1)."""
        compensator = self.compensator.transformed(fmllr)
        return replace(self, compensator=compensator, safeguards=Safeguards(compensator, self.options))

    def count(self, features: Features) -> None:
        """Count an utterance for the log, with the safeguards that have acted on it before any search."""
        safeguard_counts.update(dict.fromkeys(self.safeguards.names, 0))
        safeguard_counts.update(features.safeguards)
        if self.options.uses("priors"):
            safeguard_counts["priors"] += 1
        if self.channel_prior:
            safeguard_counts["speaker-channel"] += 1

    @property
    def undistorted(self) -> Distortion:
        """The distortion that leaves the model as it is."""
        return self.safeguards.ubm.undistorted

    @cached_property
    def estimator(self) -> DistortionEstimator:
        return self.safeguards.estimator(self.channel_prior)
