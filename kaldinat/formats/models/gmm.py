"""Kaldi's diagonal GMMs, which store inverse variances and means times inverse variances."""

import struct
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError
from kaldinat.formats.wire import Reader, Writer
from kaldinat.models.gmm import GmmSet, offsets_of

_Stored = tuple[Floats, Floats, Floats]  # weights, scaled means, precisions
_HEAD = b"<DiagGMM> <GCONSTS> FV \x04"


def at_weights(reader: Reader) -> Reader:
    """Passes over a mixture's constants, which are optional and follow from the rest."""
    if reader.expect("<GCONSTS>", "<WEIGHTS>") == "<GCONSTS>":
        reader.vector()
        reader.expect("<WEIGHTS>")
    return reader


def _read_stored(reader: Reader) -> _Stored:
    reader.expect("<DiagGMM>", "<DiagGMMBegin>")
    weights = at_weights(reader).vector()
    scaled_means = reader.after("<MEANS_INVVARS>").matrix()
    precisions = reader.after("<INV_VARS>").matrix()
    reader.expect("</DiagGMM>", "<DiagGMMEnd>")
    if not len(weights) or len(weights) != len(precisions) or scaled_means.shape != precisions.shape:
        raise reader.error("a mixture is empty, or its weights, means and variances differ in size")
    return weights, scaled_means, precisions


def _read_usual(reader: Reader, dim: int) -> _Stored:
    """The same, but a mixture in Kaldi's usual binary form is taken in one read, which is ten times as fast."""
    head = reader.stream.peek(len(_HEAD) + 4) if reader.binary else b""
    size = int.from_bytes(head[len(_HEAD) : len(_HEAD) + 4], "little")
    if not (head.startswith(_HEAD) and len(head) >= len(_HEAD) + 4 and 0 < size * dim < 1 << 20):
        return _read_stored(reader)
    vector, matrix = struct.pack("<3sbi", b"FV ", 4, size), struct.pack("<3sbibi", b"FM ", 4, size, 4, dim)
    marks = (
        b"<DiagGMM> <GCONSTS> " + vector,
        b"<WEIGHTS> " + vector,
        b"<MEANS_INVVARS> " + matrix,
        b"<INV_VARS> " + matrix,
        b"</DiagGMM> ",
    )
    counts = (size, size, size * dim, size * dim, 0)  # of the floats after each mark
    layout = "".join(f"{len(mark)}s{4 * count}s" for mark, count in zip(marks, counts, strict=True))
    parts = struct.unpack(layout, reader.raw(struct.calcsize(layout)))
    if parts[::2] != marks:
        raise reader.error(f"expected a mixture of {size} Gaussians of dimension {dim}")
    weights, scaled_means, precisions = (np.frombuffer(part, "<f4") for part in parts[3:-1:2])
    return weights, scaled_means.reshape(size, dim), precisions.reshape(size, dim)


def _is_valid(weights: Floats, scaled_means: Floats, precisions: Floats) -> bool:
    finite = all(np.isfinite(values).all() for values in (weights, scaled_means, precisions))
    return bool(finite and weights.min() >= 0 and precisions.min() > 0)


def _assemble(reader: Reader, mixtures: Sequence[_Stored]) -> GmmSet:
    with np.errstate(all="ignore"):
        weights, scaled_means, precisions = (
            np.concatenate(parts, dtype=np.float32).astype(np.float64) for parts in zip(*mixtures, strict=True)
        )
    if not _is_valid(weights, scaled_means, precisions):
        raise reader.error("a Gaussian is not finite, or has a negative weight or variance")
    return GmmSet(
        offsets_of([len(mixture[0]) for mixture in mixtures]), weights, scaled_means / precisions, 1 / precisions
    )


def read_gmm(reader: Reader) -> GmmSet:
    """One mixture, such as a diagonal UBM."""
    return _assemble(reader, [_read_stored(reader)])


def read_gmms(reader: Reader) -> GmmSet:
    dim = reader.after("<DIMENSION>").int32()
    mixtures = [_read_usual(reader, dim) for _ in range(reader.after("<NUMPDFS>").count())]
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
        weights, scaled_means, precisions = (
            part.astype(np.float32) for part in (gmms.weights, gmms.means / gmms.variances, 1 / gmms.variances)
        )
        if not _is_valid(weights, scaled_means, precisions):
            raise KaldinatError("The new model has a Gaussian that is not finite or valid: check the statistics")
        constants = _constants(weights, scaled_means, precisions)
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
