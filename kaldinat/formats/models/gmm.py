"""Kaldi's diagonal GMMs, which store inverse variances and means times inverse variances."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.formats.wire import Reader, Writer
from kaldinat.models.gmm import GmmSet

_Stored = tuple[Floats, Floats, Floats]  # weights, scaled means, precisions


def _read_stored(reader: Reader) -> _Stored:
    reader.expect("<DiagGMM>", "<DiagGMMBegin>")
    if reader.expect("<GCONSTS>", "<WEIGHTS>") == "<GCONSTS>":
        reader.vector()
        reader.expect("<WEIGHTS>")
    weights = reader.vector()
    scaled_means = reader.after("<MEANS_INVVARS>").matrix()
    precisions = reader.after("<INV_VARS>").matrix()
    reader.expect("</DiagGMM>", "<DiagGMMEnd>")
    if not len(weights) or len(weights) != len(precisions) or scaled_means.shape != precisions.shape:
        raise reader.error("a mixture is empty, or its weights, means and variances differ in size")
    return weights, scaled_means, precisions


def _is_sound(weights: Floats, scaled_means: Floats, precisions: Floats) -> bool:
    finite = all(np.isfinite(values).all() for values in (weights, scaled_means, precisions))
    return bool(finite and weights.min() >= 0 and precisions.min() > 0)


def _assemble(reader: Reader, mixtures: Sequence[_Stored]) -> GmmSet:
    with np.errstate(all="ignore"):
        stored = [np.concatenate(parts, dtype=np.float32).astype(np.float64) for parts in zip(*mixtures, strict=True)]
    if not _is_sound(*stored):
        raise reader.error("a Gaussian is not finite, or has a negative weight or variance")
    weights, scaled_means, precisions = stored
    offsets = np.cumsum([0, *(len(mixture[0]) for mixture in mixtures)], dtype=np.int32)
    return GmmSet(offsets, weights, scaled_means / precisions, 1 / precisions)


def read_gmm(reader: Reader) -> GmmSet:
    """One mixture, such as a diagonal UBM."""
    return _assemble(reader, [_read_stored(reader)])


def read_gmms(reader: Reader) -> GmmSet:
    dim = reader.after("<DIMENSION>").int32()
    mixtures = [_read_stored(reader) for _ in range(reader.after("<NUMPDFS>").count())]
    if {precisions.shape[1] for _, _, precisions in mixtures} != {dim}:
        raise reader.error(f"expected mixtures of dimension {dim}")
    return _assemble(reader, mixtures)


def _constants(weights: Floats, scaled_means: Floats, precisions: Floats) -> Floats:
    """Each Gaussian's log-likelihood at 0, rounded at the same points as Kaldi's so that files match to the byte."""

    def log(values: Floats) -> Floats:
        return np.log(values, dtype=np.float64).astype(np.float32)

    constants = log(weights) + np.float32(-0.5 * np.log(2 * np.pi) * precisions.shape[1])
    terms = 0.5 * (log(precisions) - scaled_means.astype(np.float64) ** 2 / precisions)
    for term in terms.T:
        constants = (constants + term).astype(np.float32)
    return constants


def write_gmm(writer: Writer, gmms: GmmSet) -> None:
    """The mixtures alone, without the header of a set."""
    with np.errstate(all="ignore"):
        stored = [part.astype(np.float32) for part in (gmms.weights, gmms.means / gmms.variances, 1 / gmms.variances)]
        if not _is_sound(*stored):
            raise KaldinatError("The new model has a Gaussian that is not finite or valid: check the statistics")
        constants = _constants(*stored)
    weights, scaled_means, precisions = stored
    for start, stop in pairwise(gmms.offsets.tolist()):
        writer.after("<DiagGMM>").newline()
        writer.after("<GCONSTS>").vector(constants[start:stop])
        writer.after("<WEIGHTS>").vector(weights[start:stop])
        writer.after("<MEANS_INVVARS>").matrix(scaled_means[start:stop])
        writer.after("<INV_VARS>").matrix(precisions[start:stop])
        writer.after("</DiagGMM>").newline()


def write_gmms(writer: Writer, gmms: GmmSet) -> None:
    writer.after("<DIMENSION>").int32(gmms.dim)
    writer.after("<NUMPDFS>").int32(gmms.num_pdfs)
    write_gmm(writer, gmms)
