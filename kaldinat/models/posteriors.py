"""Sparse per-frame weights of transition ids or pdfs."""

from dataclasses import dataclass

import numpy as np

from kaldinat.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Posteriors:
    """Entry k gives `ids[k]` the weight `weights[k]` at frame `frames[k]`; frames ascend."""

    num_frames: int
    frames: Ints  # (entries,) int32
    ids: Ints  # (entries,) int32
    weights: Floats  # (entries,) float32

    @classmethod
    def from_alignment(cls, ids: Ints) -> "Posteriors":
        count = len(ids)
        return cls(count, np.arange(count, dtype=np.int32), np.asarray(ids, np.int32), np.ones(count, np.float32))

    def mapped(self, table: Ints) -> "Posteriors":
        """With each id replaced by `table[id]`, such as transition ids by pdfs."""
        return Posteriors(self.num_frames, self.frames, table[self.ids].astype(np.int32, copy=False), self.weights)
