"""Kaldi's SGMM2 models and full-covariance GMMs, which store precisions and derived normalisers."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.errors import KaldinatError
from kaldinat.formats.models.gmm import at_weights, read_gmm, write_gmm
from kaldinat.formats.streams import Name
from kaldinat.formats.wire import Reader, Writer, read_object, write_object
from kaldinat.models.sgmm import FullGmm, Sgmm, log_normalisers

ALL_PARTS = "gsnu"  # Kaldi's write flags: global parameters, state parameters, normalisers, UBM


def read_joined(reader: Reader, read: Callable[[], Floats], count: int) -> tuple[Floats, Ints]:
    """`count` arrays, joined along their first axis as float64, and the offsets that divide them."""
    parts = [read() for _ in range(count)]
    if len({part.shape[1:] for part in parts}) != 1 or not all(part.size for part in parts):
        raise reader.error("a list of the SGMM's arrays is empty, or they differ in size")
    with np.errstate(invalid="ignore"):
        joined = np.concatenate(parts, dtype=np.float64)
    if not np.isfinite(joined).all():
        raise reader.error("it holds a number that is not finite")
    return joined, np.cumsum([0, *map(len, parts)], dtype=np.int32)


def read_stacked(reader: Reader, read: Callable[[], Floats], count: int) -> Floats:
    """`count` arrays of one shape."""
    return read_joined(reader, lambda: read()[None], count)[0]


def write_each(writer: Writer, token: str, write: Callable[[Floats], None], parts: Iterable[Floats]) -> None:
    writer.token(token)
    for part in parts:
        write(part)


def _read_covariances(reader: Reader, count: int) -> Floats:
    precisions = read_stacked(reader, reader.packed_matrix, count)
    try:
        np.linalg.cholesky(precisions)
        return np.linalg.inv(precisions)
    except np.linalg.LinAlgError:
        raise reader.error("a covariance is not positive definite") from None


def read_full_gmm(reader: Reader) -> FullGmm:
    reader.expect("<FullGMM>", "<FullGMMBegin>")
    weights = read_stacked(at_weights(reader), reader.vector, 1)[0]
    scaled_means = read_stacked(reader.after("<MEANS_INVCOVARS>"), reader.matrix, 1)[0]
    covariances = _read_covariances(reader.after("<INV_COVARS>"), len(weights))
    reader.expect("</FullGMM>", "<FullGMMEnd>")
    if scaled_means.shape != covariances.shape[:2] or weights.min() < 0:
        raise reader.error("a mixture has a negative weight, or its means and covariances differ in size")
    return FullGmm(weights, np.einsum("ide,ie->id", covariances, scaled_means), covariances)


def write_full_gmm(writer: Writer, gmm: FullGmm) -> None:
    precisions = np.linalg.inv(gmm.covariances)
    scaled_means = np.einsum("ide,ie->id", precisions, gmm.means)
    with np.errstate(divide="ignore"):
        constants = np.log(gmm.weights) + log_normalisers(gmm.covariances) - 0.5 * (scaled_means * gmm.means).sum(1)
    writer.after("<FullGMM>").newline()
    writer.after("<GCONSTS>").vector(constants)
    writer.after("<WEIGHTS>").vector(gmm.weights)
    writer.after("<MEANS_INVCOVARS>").matrix(scaled_means)
    write_each(writer, "<INV_COVARS>", writer.packed_matrix, precisions)
    writer.after("</FullGMM>").newline()


def read_ubm(name: Name) -> FullGmm:
    with read_object(name) as reader:
        return read_full_gmm(reader)


def write_ubm(name: Name, ubm: FullGmm, binary: bool = True) -> None:
    with write_object(name, binary) as writer:
        write_full_gmm(writer, ubm)


def read_sgmm(reader: Reader) -> Sgmm:
    reader.expect("<SGMM>")
    num_pdfs, dim, components = (reader.after(token).count() for token in ("<NUMSTATES>", "<DIMENSION>", "<NUMGAUSS>"))
    found: dict[str, Any] = {}

    def read_by_group() -> tuple[Floats, Ints]:
        groups = int(found["<PDF2GROUP>"].max(initial=0)) + 1 if "<PDF2GROUP>" in found else num_pdfs
        return read_joined(reader, reader.matrix, groups)

    readers: dict[str, Callable[[], Any]] = {
        "<DIAG_UBM>": partial(read_gmm, reader),  # this and the normalisers follow from the rest
        "<n>": lambda: [reader.matrix() for _ in found.get("<v>", ((), [0]))[1][1:]],
        "<FULL_UBM>": partial(read_full_gmm, reader),
        "<SigmaInv>": partial(_read_covariances, reader, components),
        "<M>": partial(read_stacked, reader, reader.matrix, components),
        "<N>": partial(read_stacked, reader, reader.matrix, components),
        "<w>": lambda: read_stacked(reader, reader.matrix, 1)[0],
        "<u>": reader.matrix,
        "<PDF2GROUP>": reader.int_list,
        "<v>": read_by_group,
        "<c>": partial(read_joined, reader, reader.vector, num_pdfs),
    }
    while (token := reader.expect(*readers, "</SGMM>")) != "</SGMM>":
        found[token] = readers[token]()
    if missing := [token for token in ("<FULL_UBM>", "<SigmaInv>", "<M>", "<w>", "<v>", "<c>") if token not in found]:
        raise reader.error(f"the SGMM lacks {' '.join(missing)}, as when it is written with fewer --write-flags")
    sgmm = Sgmm(
        ubm=found["<FULL_UBM>"],
        covariances=found["<SigmaInv>"],
        mean_projections=found["<M>"],
        weight_projections=found["<w>"],
        vectors=found["<v>"][0],
        group_offsets=found["<v>"][1],
        group_of_pdf=found.get("<PDF2GROUP>", np.arange(num_pdfs, dtype=np.int32)),
        substate_weights=found["<c>"][0],
        speaker_projections=found.get("<N>"),
        speaker_weight_projections=found["<u>"].astype(np.float64) if len(found.get("<u>", ())) else None,
    )
    if not _is_consistent(sgmm, dim, found["<c>"][1]):
        raise reader.error("the parts of the SGMM differ in size, or a substate weight is not valid")
    return sgmm


def _is_consistent(sgmm: Sgmm, dim: int, weight_offsets: Ints) -> bool:
    count = sgmm.num_components
    weights = sgmm.speaker_weight_projections
    return bool(
        sgmm.covariances.shape == sgmm.ubm.covariances.shape == (count, dim, dim)
        and sgmm.mean_projections.shape == (count, dim, sgmm.phone_dim)
        and sgmm.weight_projections.shape == (count, sgmm.phone_dim)
        and (sgmm.speaker_projections is None or sgmm.speaker_projections.shape[1] == dim)
        and (weights is None or (weights.shape == (count, sgmm.speaker_dim) and np.isfinite(weights).all()))
        and np.array_equal(np.unique(sgmm.group_of_pdf), np.arange(sgmm.num_groups))
        and np.array_equal(np.diff(sgmm.group_offsets)[sgmm.group_of_pdf], np.diff(weight_offsets))
        and sgmm.substate_weights.min() >= 0
        and sgmm.sum_by_pdf(sgmm.substate_weights).min() > 0
    )


def _normalisers(sgmm: Sgmm) -> Floats:
    """(substates, components): each Gaussian's weighted log-likelihood at 0."""
    squares = [((sgmm.vectors @ precision) * sgmm.vectors).sum(1) for precision in sgmm.vector_precisions]
    return sgmm.log_weights() + log_normalisers(sgmm.covariances) - 0.5 * np.transpose(squares)


def write_sgmm(writer: Writer, sgmm: Sgmm, parts: str = ALL_PARTS) -> None:
    """`parts` holds letters of ALL_PARTS."""
    normalisers = _normalisers(sgmm)
    if not (np.isfinite(normalisers).all() and np.isfinite(sgmm.substate_weights).all()):
        raise KaldinatError("The new SGMM has a parameter that is not finite: check the statistics")
    writer.after("<SGMM>").newline()
    for token, size in (("<NUMSTATES>", sgmm.num_pdfs), ("<DIMENSION>", sgmm.dim), ("<NUMGAUSS>", sgmm.num_components)):
        writer.after(token).int32(size)
    writer.newline()
    if "u" in parts:
        write_gmm(writer.after("<DIAG_UBM>"), sgmm.ubm.diagonal())
        write_full_gmm(writer.after("<FULL_UBM>"), sgmm.ubm)
    if "g" in parts:
        write_each(writer, "<SigmaInv>", writer.packed_matrix, sgmm.precisions)
        write_each(writer, "<M>", writer.matrix, sgmm.mean_projections)
        if sgmm.speaker_projections is not None:
            write_each(writer, "<N>", writer.matrix, sgmm.speaker_projections)
        writer.after("<w>").matrix(sgmm.weight_projections)
        writer.after("<u>").matrix(
            np.zeros((0, 0)) if sgmm.speaker_weight_projections is None else sgmm.speaker_weight_projections
        )
    if "s" in parts:
        writer.after("<PDF2GROUP>").int_list(sgmm.group_of_pdf)
        write_each(writer, "<v>", writer.matrix, np.split(sgmm.vectors, sgmm.group_offsets[1:-1]))
        write_each(writer, "<c>", writer.vector, np.split(sgmm.substate_weights, sgmm.weight_offsets[1:-1]))
    if "n" in parts:
        write_each(writer, "<n>", writer.matrix, np.split(normalisers.T, sgmm.group_offsets[1:-1], axis=1))
    writer.token("</SGMM>")
