"""The EM loop. Each kind of training is a schedule of it, and each place that frames come from is a subclass."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from kaldinat.arrays import Floats
from kaldinat.compensation.options import CompensationOptions
from kaldinat.formats.text import whole_number

M = TypeVar("M")  # the model
S = TypeVar("S")  # its statistics


@dataclass(frozen=True)
class Iteration:
    realign: bool = False
    noise_iters: int = 1  # EM steps on each distortion, which is carried over from the iteration before
    speaker_steps: int = 0  # on each speaker's transform, which is carried over too
    settled: bool = False  # distortions stay as they are, except a single word's, which may be left out
    on_cleaned: bool = False  # a plain iteration, on features that were cleaned beforehand
    unadapted: bool = False  # it leaves out fMLLR, to make a SAT system's model for first passes

    def compensation(self, number: int, options: CompensationOptions) -> CompensationOptions:
        """The options of iteration `number`. The first has no distortions to carry over, so it takes more steps."""
        steps = self.noise_iters if number else max(self.noise_iters, options.noise_iters)
        return replace(options, noise_iters=steps if options.noise_iters else 0)


@dataclass(frozen=True)
class Schedule(Generic[M, S]):
    iterations: Sequence[Iteration]
    update: Callable[[int, M, S], tuple[M, Floats]]  # the M-step of an iteration: the new model, and its occupancies


def listed_iterations(text: str, flag: str = "--realign-iters", num_iters: int = 0) -> set[int]:
    """From a list such as "3 6 9". Given their number, "all" is taken too."""
    if num_iters and text == "all":
        return set(range(num_iters))
    return {whole_number(word, flag) for word in text.replace(",", " ").split()}


@dataclass
class Trainer(ABC, Generic[M, S]):
    """Kalinli et al. (2010), figure 1: equation 10 is maximised by turns over the distortions and the model."""

    schedule: Schedule[M, S]
    occupancies: Floats = field(init=False)  # from the last update

    def train(self, model: M, first: int = 0) -> M:
        for number, iteration in list(enumerate(self.schedule.iterations))[first:]:
            stats = self.accumulate(number, iteration, model)
            model = self.checkpoint(number, self.update(number, model, stats), stats)
        return model

    @abstractmethod
    def accumulate(self, number: int, iteration: Iteration, model: M) -> S:
        """The E-step over all the data, after any realignment and any steps on distortions and speakers."""

    def update(self, number: int, model: M, stats: S) -> M:
        model, self.occupancies = self.schedule.update(number, model, stats)
        return model

    def checkpoint(self, number: int, model: M, stats: S) -> M:
        """The model to go on with."""
        return model
