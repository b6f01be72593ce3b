"""Features as programs and the library get them: with deltas or a projection, and with no record of what they are."""

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.plausibility import LEAST_FRAMES, features_misfit, model_misfit
from kaldinat.compensation.windows import windows_of
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.front_end import FrontEnd, check_features, wrong_dimension
from kaldinat.features.parts import Features
from kaldinat.log import logger
from kaldinat.recognition.pipeline import Recogniser

_SAMPLE_FRAMES = 1000  # of one utterance


class FinishedFeatures:
    """Called with (frames, dim), gives the prepared features. Warns once if they or the model look like no MFCCs."""

    def __init__(self, recogniser: Recogniser, front_end: FrontEnd) -> None:
        self._recogniser = recogniser
        self._front_end = front_end
        self._any_fitted = False
        self._sample: list[Floats] | None = None if front_end.projection else []  # None once it has been judged
        if front_end.basis and (found := model_misfit(recogniser.compensator.unprojected().model, front_end.basis)):
            logger.warning("The model seems to be of %s, which the MFCC options do not describe: check them", found)

    def __call__(self, feats: Floats) -> Features:
        compensator = self._recogniser.compensator
        if feats.size and feats.shape[1:] != (compensator.dim,):
            # One odd utterance is skipped; if the first is wrong, so is the whole input.
            error = UtteranceError if self._any_fitted else KaldinatError
            raise error(wrong_dimension(feats.shape[-1], compensator.dim))
        self._any_fitted |= bool(feats.size)
        check_features(feats)
        scored = np.ascontiguousarray(feats, np.float32)
        basis = self._front_end.basis
        if basis is None:
            return Features(scored, scored, num_ceps=0)
        if self._sample is not None:
            self._sample.append(scored[:_SAMPLE_FRAMES])
            if sum(map(len, self._sample)) >= LEAST_FRAMES:
                if found := features_misfit(self._sample, basis):
                    logger.warning(
                        "The input seems to be %s, which the MFCC options do not describe: check them", found
                    )
                self._sample = None
        streams = windows_of(compensator.mismatch).streams(scored) if self._front_end.projection else scored
        return self._recogniser.prepared(Features(scored, streams, len(basis.order)))
