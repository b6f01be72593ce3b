"""Lets the uncompensated model decide on a trimmed word in which compensation found no word, or several.

With no silence to go by, the noise may have been fitted to the word, or to its middle.
"""

from contextlib import suppress
from dataclasses import replace

from kaldinat.errors import UtteranceError
from kaldinat.features.parts import Features
from kaldinat.recognition.safeguards.base import WORD_SECONDS, Safeguard, SearchedModel
from kaldinat.search.searches import Result, Search


class ShortUtterance(Safeguard):
    name = "short-utterance"

    def result(self, result: Result, search: Search, features: Features, model: SearchedModel) -> Result:
        count = len(result.path.words)
        if count == 1 or len(features) >= self.mismatch.frames(WORD_SECONDS):
            return result
        with suppress(UtteranceError):
            plain = replace(search, silence_floor=None).run(model.compensator, features, self.ubm.undistorted)
            if not count or (plain.path.reached_final and 0 < len(plain.path.words) < count):
                return replace(plain, distortion=result.distortion)
        return result
