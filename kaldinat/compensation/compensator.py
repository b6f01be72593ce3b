"""The compensator: what decoding, alignment, distortion estimation and training are written against."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, Self, TypeVar, cast

from kaldinat.arrays import Flags, Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.compensation.mismatch import Mismatch
from kaldinat.errors import KaldinatError, advice
from kaldinat.models.accumulator import Stats
from kaldinat.models.gmm import GmmSet
from kaldinat.models.gmm_stats import NatStats
from kaldinat.models.posteriors import Posteriors
from kaldinat.models.sgmm import Sgmm

Model = TypeVar("Model", bound=GmmSet | Sgmm)


class Scorer(Protocol):
    """Some pdfs of a model, under one distortion."""

    def loglikes(self, feats: Floats, start: int = 0, wanted: Flags | None = None) -> Floats:
        """(frames, dim) to (frames, pdfs), float32 and C-ordered.

        Long utterances come in blocks; `start` is the number of the block's first frame.
        Columns that are not `wanted` may hold anything.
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


class Targets(NamedTuple):
    """Sums over the Gaussians of each frame's pdf, as they are scored."""

    precisions: Floats  # (frames, dim) Σ γ / Ψ
    scaled_means: Floats  # (frames, dim) Σ γ ν / Ψ
    loglikes: Floats  # (frames,)


class ModelSums(ABC, Generic[Stats]):
    """What an E-step leaves for the update of the model."""

    loglike: float  # of the frames, weighted by their posteriors, under the E-step's distortion

    @abstractmethod
    def accumulate(self, stats: Stats, distortion: Distortion) -> None:
        """Add to the statistics of the model, which came from `Compensator.new_stats`."""


class AuxiliaryFunction(ModelSums[Stats]):
    """One utterance's part of Q, as an E-step leaves it: all that the updates of distortion and model need.

    Kalinli et al. (2010), equation 12, and Lu et al. (2013), equation 9: Q = Σ γ log p(y | Gaussian, distortion).
    """

    @abstractmethod
    def auxf(self, distortion: Distortion) -> float:
        """Its value, up to a constant."""

    @abstractmethod
    def derivatives(self, distortion: Distortion, dynamic_means: bool) -> Derivatives:
        """With `dynamic_means`, also those by the means of the noise's deltas."""


class Compensator(ABC, Generic[Model, Stats]):
    """Turns a model and a distortion into something that scores frames and gathers statistics.

    Its `feats` are what the model scores: (frames, dim), float32 and C-ordered.
    """

    mismatch: Mismatch  # of every compensator that depends on the distortion

    def __init__(self, model: Model) -> None:
        self.model = model
        self.dim = model.dim
        self.num_pdfs = model.num_pdfs

    def unprojected(self) -> "Compensator":
        """Itself, or for a model of projected features, a view of it on the cepstra and their deltas."""
        return self

    def auxiliary(self, distortion: Distortion, streams: Floats, pdf_posteriors: Posteriors) -> AuxiliaryFunction:
        """The E-step from which the distortion is updated. It is always on the cepstra and their deltas."""
        return cast(AuxiliaryFunction, self.unprojected().e_step(distortion, streams, pdf_posteriors))

    def adaptable(self, refusal: str) -> "AdaptableCompensator":
        """Itself, if speaker transforms and MMI can work through it."""
        raise KaldinatError(refusal)

    def transformed(self, fmllr: Floats) -> "Compensator":
        """The same model behind a speaker's transform (dim, dim + 1). Those on a projection override it."""
        return self

    def targets(self, distortion: Distortion, feats: Floats, pdfs: Ints) -> Targets:
        """For fMLLR and MLLT, given each frame's pdf."""
        remedy = advice("transform-dir", "give its result as --transform-dir", "give a GMM system")
        raise KaldinatError(f"This model needs fMLLR, which takes a GMM to estimate: {remedy}")

    @abstractmethod
    def scorer(self, distortion: Distortion, pdfs: Ints | None = None) -> Scorer:
        """A scorer whose columns are the given pdfs, or all of them."""

    @abstractmethod
    def e_step(self, distortion: Distortion, feats: Floats, pdf_posteriors: Posteriors) -> ModelSums[Stats]:
        """Divides each pdf's posterior among its Gaussians. On cepstra and deltas it gives an AuxiliaryFunction."""

    @abstractmethod
    def new_stats(self) -> Stats:
        """Empty statistics for training the model."""

    @abstractmethod
    def ubm(self, size: int) -> GmmSet:
        """One mixture of at most `size` Gaussians that sums up the model, for work without a transcript."""


class AdaptableCompensator(Compensator[GmmSet, NatStats]):
    """One whose statistics are derivatives by each Gaussian's clean mean and variance."""

    @property
    def stream_size(self) -> int:
        """Dimensions that belong together, for the priors of speaker transforms."""
        return self.dim if self.mismatch.projection else self.mismatch.num_ceps

    def adaptable(self, refusal: str) -> Self:
        return self

    @abstractmethod
    def with_gmms(self, gmms: GmmSet) -> "AdaptableCompensator":
        """The same compensation of a transformed copy of the model."""
