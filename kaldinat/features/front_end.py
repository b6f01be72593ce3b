"""The front end: how audio becomes what a model scores."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError, UtteranceError, advice
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.deltas import add_deltas
from kaldinat.features.energy import energy_map
from kaldinat.features.options import CmvnOptions, DeltaOptions, MfccOptions
from kaldinat.features.parts import Features
from kaldinat.features.projection import Projection

MOST_PITCH = 4  # features after the cepstra: all that process-kaldi-pitch-feats can give


def count_streams(num_ceps: int, dim: int) -> int:
    """Statics and orders of deltas in a model of this dimension. Nothing else infers features from a dimension."""
    if dim % num_ceps:
        raise KaldinatError(
            f"The model's dimension, {dim}, is not a multiple of the front end's {num_ceps} cepstra. "
            "Name the right front end with --mfcc-config, or for an LDA model "
            + advice("lda-mat", "give --lda-mat and --splice-opts", "put its final.mat and splice_opts beside it")
        )
    return dim // num_ceps


@dataclass(frozen=True)
class FrontEnd:
    """MFCCs and perhaps pitch, less a speaker's mean, with deltas or a projection.

    Without `mfcc` the statics may be anything, but are not compensated.
    """

    mfcc: MfccOptions | None = None
    cmvn: CmvnOptions = CmvnOptions()
    deltas: DeltaOptions = DeltaOptions()
    projection: Projection | None = None

    @classmethod
    def of_finished_features(
        cls, mfcc: MfccOptions | None, dim: int, projection: Projection | None = None
    ) -> "FrontEnd":
        """For programs and the library, which are given features of dimension `dim` and no directory."""
        if projection or not mfcc or (dim % mfcc.num_ceps and dim == 3 * (mfcc.num_ceps + 3)):  # the usual pitch
            return cls(mfcc, projection=projection).for_model(dim)
        return cls(mfcc, deltas=DeltaOptions(count_streams(mfcc.num_ceps, dim) - 1)).for_model(dim)

    @cached_property
    def basis(self) -> CepstralBasis | None:
        """What each stream is compensated as."""
        return CepstralBasis.from_options(replace(self.mfcc, use_energy=False)) if self.mfcc else None

    @property
    def num_streams(self) -> int:
        return self.deltas.delta_order + 1

    def num_statics(self, dim: int) -> int:
        """For a model of this dimension."""
        return self.projection.num_statics if self.projection else dim // self.num_streams

    def for_model(self, dim: int) -> "FrontEnd":
        """Checked against a model of this dimension. With pitch or the log energy, deltas become a projection."""
        statics, rest = divmod(dim, self.num_streams)
        if self.projection:
            if self.projection.dim != dim:
                raise KaldinatError(
                    f"The LDA matrix gives {self.projection.dim} dimensions but the model has {dim}: "
                    "take both from one system"
                )
            if self.mfcc:
                self.projection.check_statics(self.mfcc.num_ceps, self.mfcc.num_ceps + MOST_PITCH)
        elif self.mfcc and not rest and 0 < statics - self.mfcc.num_ceps <= MOST_PITCH:
            return self.projected(dim)
        elif self.mfcc and count_streams(self.mfcc.num_ceps, dim) != self.num_streams:
            raise KaldinatError(wrong_dimension(self.mfcc.num_ceps * self.num_streams, dim))
        elif self.mfcc and self.mfcc.use_energy:
            return self.projected(dim)
        return self

    def __call__(self, statics: Floats) -> Features:
        """From normalised statics (frames, statics)."""
        scored = self.projection(statics) if self.projection else add_deltas(statics, self.deltas)
        if self.mfcc is None:
            return Features(scored, scored, num_ceps=0)
        streams = add_deltas(self.cepstra(statics), self.deltas) if self.projection else scored
        return Features(scored, streams, self.mfcc.num_ceps)

    @cached_property
    def from_cepstra(self) -> Floats:
        """(ceps, ceps): from the cepstra that are compensated to the first statics."""
        assert self.mfcc is not None and self.basis is not None
        return energy_map(self.basis) if self.mfcc.use_energy else np.eye(self.mfcc.num_ceps)

    def cepstra(self, statics: Floats) -> Floats:
        """(..., ceps) with C0, of statics (..., statics)."""
        assert self.mfcc is not None
        own = statics[..., : self.mfcc.num_ceps]
        return own @ np.linalg.inv(self.from_cepstra).T.astype(own.dtype) if self.mfcc.use_energy else own

    def with_cepstra(self, statics: Floats, cepstra: Floats) -> Floats:
        """A copy of the statics with other cepstra (frames, ceps), and with any pitch as it was."""
        return np.hstack([cepstra @ self.from_cepstra.T, statics[:, cepstra.shape[1] :]], dtype=np.float32)

    def projected(self, dim: int) -> "FrontEnd":
        """The same features of dimension `dim`, with any deltas written as a projection, which fMLLR can then join."""
        projection = self.projection or Projection.of_deltas(self.deltas, dim // self.num_streams)
        return replace(self, deltas=DeltaOptions(), projection=projection)


def wrong_dimension(found: int, wanted: int) -> str:
    """The message for features that do not fit the model."""
    return (
        f"The features have dimension {found} but the model has {wanted}: "
        "use the MFCC config and the deltas that the model was trained with"
    )


def check_features(feats: Floats) -> None:
    """Raise UtteranceError for features that must not reach a model, as their squared errors could overflow."""
    if not feats.size:
        raise UtteranceError("its features are empty; check its audio")
    if not np.abs(feats).max() < 1e6:
        raise UtteranceError("its features are not finite (NaN, infinite or huge); check its audio")
