"""The E-step over utterances, for any kind of model and compensation."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from kaldinat.aliases import old_names
from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.speaker.transform import SpeakerTransform
from kaldinat.compensation.speech_presence import TRIMMED_FRAMES
from kaldinat.errors import UtteranceError
from kaldinat.log import logger
from kaldinat.models.accumulator import Accumulator, Origin
from kaldinat.models.posteriors import Posteriors
from kaldinat.search.recogniser import Recogniser


class Accumulation:
    def __init__(self, recogniser: Recogniser, origin: Origin) -> None:
        self.recogniser = recogniser
        counts = np.zeros(recogniser.transitions.num_ids + 1)
        self.accumulator: Accumulator = Accumulator(counts, recogniser.compensator.new_stats(), origin)

    def add(self, feats: Floats, posteriors: Posteriors, distortion: Distortion | None = None) -> Distortion:
        """Refine the distortion, then add the utterance under it. The posteriors are of transition ids."""
        feats, distortion = self.recogniser.prepare(feats, distortion)
        return self.add_prepared(self.recogniser, feats, posteriors, distortion)

    def add_prepared(
        self, recogniser: Recogniser, feats: Floats, posteriors: Posteriors, distortion: Distortion
    ) -> Distortion:
        """The same for what `prepare` gave, with the recogniser or a variant of it."""
        estimator, compensator = recogniser.estimator, recogniser.compensator
        pdf_posteriors = recogniser.pdf_posteriors(feats, posteriors)
        iters = recogniser.noise_iters
        # The last step on the distortion and the statistics of the model share one E-step.
        distortion = estimator.refine(distortion, feats, pdf_posteriors, iters - 1)
        # One word is learnt as it will be decoded, or its distortion would take what tells it from other words.
        plain = len(feats) < TRIMMED_FRAMES and recogniser.is_undistorted(feats, distortion)
        auxiliary = compensator.e_step(estimator.background.undistorted if plain else distortion, feats, pdf_posteriors)
        if not np.isfinite(auxiliary.loglike):
            raise UtteranceError("its likelihood is not finite; check its features and its distortion")
        if iters and not plain:
            distortion = estimator.step(auxiliary, distortion)
        auxiliary.accumulate(self.accumulator.stats, estimator.background.undistorted if plain else distortion)
        np.add.at(self.accumulator.transition_counts, posteriors.ids, posteriors.weights.astype(np.float64))
        self.accumulator.loglike += auxiliary.loglike
        self.accumulator.frames += float(posteriors.weights.sum())
        return distortion

    def settle(self) -> None:
        """Bring the accumulator up to date with all that was added."""

    @contextmanager
    def through(self, transform: SpeakerTransform) -> Iterator[None]:
        """What is added within the block is of a speaker's model, and is carried back to the shared one."""
        shared, self.accumulator.stats = self.accumulator.stats, self.recogniser.compensator.new_stats()
        yield
        self.settle()
        transform.pull_back(self.accumulator.stats, shared)
        self.accumulator.stats = shared

    def report(self) -> None:
        frames = self.accumulator.frames
        average = self.accumulator.loglike / (frames or 1)
        logger.info("Overall avg like per frame (Gaussian only) = %g over %g frames.", average, frames)


__getattr__ = old_names(__name__)
