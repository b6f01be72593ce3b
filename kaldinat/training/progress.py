"""How far a training run has come, and how long it has left."""

import time
from collections.abc import Callable, Sequence

from kaldinat.training.trainer import Iteration


def _work(iteration: Iteration, compensated: bool) -> float:
    """Roughly, in plain passes."""
    own = 2.5 if compensated and not iteration.on_cleaned else 1.0
    return own * (1 + bool(iteration.speaker_steps)) + 4 * iteration.realign


class Progress:
    def __init__(
        self,
        iterations: Sequence[Iteration],
        compensated: bool,
        first: int,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._work, self._first = [_work(each, compensated) for each in iterations], first
        self._clock, self._begun = clock, clock()

    def after(self, number: int) -> str:
        done, total = sum(self._work[: number + 1]), sum(self._work)
        seconds = (self._clock() - self._begun) * (total - done) / sum(self._work[self._first : number + 1])
        left = (
            f"{seconds:.0f} s"
            if seconds < 100
            else f"{seconds / 60:.0f} min"
            if seconds < 6000
            else f"{seconds / 3600:.1f} h"
        )
        return f"{number + 1} of {len(self._work)}, {done / total:.0%} done" + f", about {left} left" * (done < total)
