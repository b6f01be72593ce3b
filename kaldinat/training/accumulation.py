"""The E-step over utterances, for any kind of model and compensation."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np

from kaldinat.aliases import old_names
from kaldinat.compensation.compensator import AuxiliaryFunction
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.speaker.transform import SpeakerTransform
from kaldinat.errors import UtteranceError
from kaldinat.features.parts import Features
from kaldinat.log import logger
from kaldinat.models.accumulator import Accumulator, Origin
from kaldinat.models.posteriors import Posteriors
from kaldinat.recognition.pipeline import Recogniser


class Accumulation:
    """Sums the statistics of utterances in `accumulator`."""

    def __init__(self, recogniser: Recogniser, origin: Origin) -> None:
        self.recogniser = recogniser
        counts = np.zeros(recogniser.transitions.num_ids + 1)
        self.accumulator: Accumulator = Accumulator(counts, recogniser.compensator.new_stats(), origin)

    def add(
        self, recogniser: Recogniser, features: Features, posteriors: Posteriors, distortion: Distortion
    ) -> Distortion:
        """Re-estimate the distortion, add the utterance under it, and return it.

        The posteriors are of transition ids. The recogniser is that of the accumulation, or a variant of it.
        """
        compensator = recogniser.compensator
        pdf_posteriors = recogniser.pdf_posteriors(features, posteriors)
        # Kalinli et al. take the last step on the distortion from the model's own E-step. Lu et al. (2013), section
        # 3.3, find the posteriors anew after it.
        late_steps = min(recogniser.noise_iters, recogniser.options.as_published != "lu")
        distortion = recogniser.improved(features, distortion, pdf_posteriors, recogniser.noise_iters - late_steps)
        recogniser.count(features)
        # One word is learnt as it will be decoded, or its distortion would take what tells it from other words.
        is_plain = recogniser.is_one_word(features) and not recogniser.is_distorted(features, distortion)
        applied = recogniser.undistorted if is_plain else distortion
        sums = compensator.e_step(applied, features.scored, pdf_posteriors)
        if not np.isfinite(sums.loglike):
            raise UtteranceError("its likelihood is not finite; check its features and its distortion")
        if late_steps and not is_plain:
            # Without a projection, this E-step serves the last step on the distortion as well as the model.
            if compensator.unprojected() is compensator:
                distortion = recogniser.estimator.step(cast(AuxiliaryFunction, sums), distortion)
            else:
                distortion = recogniser.improved(features, distortion, pdf_posteriors, 1)
        sums.accumulate(self.accumulator.stats, applied if is_plain else distortion)
        np.add.at(self.accumulator.transition_counts, posteriors.ids, posteriors.weights.astype(np.float64))
        self.accumulator.loglike += sums.loglike
        self.accumulator.frames += float(posteriors.weights.sum())
        return distortion

    def settle(self) -> None:
        """Bring the accumulator up to date with all that was added."""

    @contextmanager
    def through(self, transform: SpeakerTransform) -> Iterator[None]:
        """What is added within the block is of a speaker's model, and is carried back to the shared one."""
        shared = self.accumulator.stats
        self.accumulator.stats = self.recogniser.compensator.new_stats()
        yield
        self.settle()
        transform.pull_back(self.accumulator.stats, shared)
        self.accumulator.stats = shared

    def report(self) -> None:
        frames = self.accumulator.frames
        average = self.accumulator.loglike / (frames or 1)
        logger.info("Overall avg like per frame (Gaussian only) = %g over %g frames.", average, frames)


__getattr__ = old_names(__name__)
