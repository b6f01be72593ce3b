"""How far a training run has come, and how long it has left."""

import time
from collections.abc import Callable, Sequence

from kaldinat.training.trainer import Iteration


def _work(iteration: Iteration, compensated: bool) -> float:
    """Roughly, in plain passes."""
    accumulation = 2.5 if compensated and not iteration.on_cleaned else 1.0
    return accumulation * (2 if iteration.speaker_steps else 1) + (4 if iteration.realign else 0)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Progress:
    def __init__(
        self,
        iterations: Sequence[Iteration],
        compensated: bool,
        first: int,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._work = [_work(each, compensated) for each in iterations]
        self._first = first
        self._clock = clock
        self._begun = clock()

    def after(self, number: int) -> str:
        """The log's words when iteration `number`, from 0, has ended."""
        done = sum(self._work[: number + 1])
        total = sum(self._work)
        seconds = (self._clock() - self._begun) * (total - done) / sum(self._work[self._first : number + 1])
        text = f"{number + 1} of {len(self._work)}, {done / total:.0%} done"
        return f"{text}, about {_duration(seconds)} left" if done < total else text
