"""The compensator: what decoding, alignment, distortion estimation and training are written against."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.models.gmm import GmmSet
from kaldinat.models.posteriors import Posteriors


class Scorer(Protocol):
    """Some pdfs of a model, under one distortion."""

    def loglikes(self, feats: Floats, start: int = 0) -> Floats:
        """(frames, dim) to (frames, pdfs), float32 and C-ordered.

        Long utterances come in blocks; `start` is the number of the block's first frame.
        """


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Gradients of the auxiliary function by the distortion, and positive semi-definite curvatures.

    With c cepstra and s streams (static, delta, ...), dim = c s.
    """

    gradient: Floats  # (2c,) by the static noise mean, then the channel
    curvature: Floats  # (2c, 2c)
    variance_gradient: Floats  # (dim,) by the log of the noise variance
    variance_curvature: Floats  # (dim,) row sums of the Fisher information, which bound it
    dynamic_gradient: Floats | None = None  # (s - 1, c) by the dynamic noise means, if asked for
    dynamic_curvature: Floats | None = None  # (s - 1, c, c)


class Evidence(ABC):
    """The result of an E-step on one utterance: all that the updates of distortion and model need."""

    loglike: float  # of the frames, weighted by their posteriors, under the E-step's distortion

    @abstractmethod
    def auxf(self, distortion: Distortion) -> float:
        """The auxiliary function, up to a constant."""

    @abstractmethod
    def derivatives(self, distortion: Distortion, dynamic_means: bool) -> Derivatives: ...

    @abstractmethod
    def accumulate(self, stats: Any, distortion: Distortion) -> None:
        """Add to the statistics of the model, which came from `Compensator.new_stats`."""


class Compensator(ABC):
    """Turns a model and a distortion into something that scores frames and gathers statistics.

    Features are float32 and C-ordered. Where `mismatch` is None the model is used as it is.
    """

    mismatch: Mismatch | None
    dim: int
    num_pdfs: int

    @abstractmethod
    def scorer(self, distortion: Distortion, pdfs: Ints | None = None) -> Scorer:
        """A scorer whose columns are the given pdfs, or all of them."""

    @abstractmethod
    def evidence(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors) -> Evidence: ...

    @abstractmethod
    def new_stats(self) -> Any:
        """Empty statistics for training the model."""

    @abstractmethod
    def background(self, size: int) -> GmmSet:
        """One mixture of at most `size` Gaussians that sums up the model, for work without a transcript."""
