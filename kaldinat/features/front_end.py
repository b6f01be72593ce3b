"""The front end: how audio becomes what a model scores."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.deltas import add_deltas
from kaldinat.features.options import CmvnOptions, DeltaOptions, MfccOptions
from kaldinat.features.projection import Projection


def count_streams(num_ceps: int, dim: int) -> int:
    """Statics and orders of deltas in a model of this dimension. Nothing else infers features from a dimension."""
    if dim % num_ceps:
        raise KaldinatError(
            f"The model's dimension, {dim}, is not a multiple of the front end's {num_ceps} cepstra. "
            "Programs and the library take MFCCs with deltas, not LDA or pitch: use a step for an LDA model, "
            "or name the right front end with --mfcc-config"
        )
    return dim // num_ceps


@dataclass(frozen=True)
class FrontEnd:
    """MFCCs, less a speaker's mean, with deltas or a projection.

    Without `mfcc` the statics may be anything, but are not compensated.
    """

    mfcc: MfccOptions | None = None
    cmvn: CmvnOptions = CmvnOptions()
    deltas: DeltaOptions = DeltaOptions()
    projection: Projection | None = None

    @classmethod
    def of_finished_features(cls, mfcc: MfccOptions | None, dim: int) -> "FrontEnd":
        """For programs and the library, which are given features of dimension `dim` and no directory."""
        return cls(mfcc, deltas=DeltaOptions(count_streams(mfcc.num_ceps, dim) - 1)) if mfcc else cls()

    @cached_property
    def basis(self) -> CepstralBasis | None:
        """What each stream is compensated as."""
        return CepstralBasis.from_options(self.mfcc) if self.mfcc else None

    @property
    def num_streams(self) -> int:
        return self.deltas.delta_order + 1

    def check_dimension(self, dim: int) -> None:
        """That a model of this dimension takes these features."""
        if self.projection:
            if len(self.projection.stored) != dim:
                raise KaldinatError(
                    f"The LDA matrix gives {len(self.projection.stored)} dimensions but the model has {dim}: "
                    "take both from one system"
                )
        elif self.mfcc and count_streams(self.mfcc.num_ceps, dim) != self.num_streams:
            raise KaldinatError(
                f"The features have dimension {self.mfcc.num_ceps * self.num_streams} but the model has {dim}: "
                "use the MFCC config and the deltas that the model was trained with"
            )

    def __call__(self, statics: Floats) -> Floats:
        """Normalised cepstra (frames, ceps) to what the model scores (frames, dim).

        To be compensated, projected frames come after the cepstra with their deltas, which show the distortion.
        """
        if self.projection is None:
            return add_deltas(statics, self.deltas)
        projected = self.projection(statics)
        return np.hstack([add_deltas(statics, self.deltas), projected]) if self.mfcc else projected

    def then(self, transform: Floats) -> "FrontEnd":
        """With a speaker's fMLLR transform (dim, dim + 1) after it, which makes any front end a projection."""
        own = self.projection or Projection.of_deltas(self.deltas, len(transform) // self.num_streams)
        return replace(
            self, deltas=DeltaOptions(), projection=own.then(transform, own.stored.shape[1] // own.num_frames)
        )

    def unprojected(self) -> "FrontEnd":
        return replace(self, projection=None)


def check_features(feats: Floats) -> None:
    """Raise UtteranceError for features that must not reach a model, as their squared errors could overflow."""
    if not feats.size:
        raise UtteranceError("its features are empty; check its audio")
    if not np.abs(feats).max() < 1e6:
        raise UtteranceError("its features are not finite (NaN, infinite or huge); check its audio")
