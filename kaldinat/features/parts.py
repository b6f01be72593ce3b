"""One utterance's features, with a name for each part."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaldinat.arrays import Floats


@dataclass(frozen=True, eq=False)
class Features:
    """Both arrays are float32 and C-ordered. For a model on deltas they are the same array."""

    scored: Floats  # (frames, dim): what the model scores
    streams: Floats  # (frames, streams × ceps): the cepstra and their deltas, on which distortions are estimated
    num_ceps: int
    t60: float = 0.0  # seconds, of any reverberation that was removed
    safeguards: tuple[str, ...] = ()  # those that changed the features

    def __len__(self) -> int:
        return len(self.scored)

    @property
    def cepstra(self) -> Floats:
        """(frames, ceps)"""
        return self.streams[:, : self.num_ceps]

    def subsampled(self, max_frames: int) -> "Features":
        """At most so many frames, evenly spaced."""
        step = -(-len(self) // max_frames)
        scored, streams = (np.ascontiguousarray(part[::step]) for part in (self.scored, self.streams))
        return replace(self, scored=scored, streams=streams)

    def transformed(self, fmllr: Floats) -> "Features":
        """With a speaker's transform (dim, dim + 1) applied to what the model scores."""
        single = fmllr.astype(np.float32)
        return replace(self, scored=self.scored @ single[:, :-1].T + single[:, -1])


def concatenated(parts: Sequence[Features]) -> Features:
    """The frames of all, one after another."""
    scored = np.concatenate([each.scored for each in parts])
    return Features(scored, np.concatenate([each.streams for each in parts]), parts[0].num_ceps)
