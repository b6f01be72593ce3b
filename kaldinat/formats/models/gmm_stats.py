"""Accumulator files: Kaldi's for plain GMM statistics, and ours for noise adaptive ones (docs/formats.md)."""

from itertools import pairwise

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.formats.models.origin import read_origin, write_origin
from kaldinat.formats.streams import Name
from kaldinat.formats.wire import Reader, Writer, read_object, write_object
from kaldinat.models.accumulator import Accumulator, Origin
from kaldinat.models.gmm_stats import GmmStats, MomentStats, NatStats, NewtonStats

_BLOCK = 4096  # rows per matrix, so that no second copy of large statistics is made


def read_gmm_accumulator(name: Name) -> Accumulator[GmmStats]:
    with read_object(name) as reader:
        counts = reader.vector().astype(np.float64)
        if reader.peek_token() == "<NUMPDFS>":
            stats: GmmStats = _read_moments(reader)
            totals = (0.0, 0.0) if reader.at_end() else _read_totals(reader)
            origin = Origin() if reader.at_end() else read_origin(reader)
        else:
            origin = read_origin(reader)
            stats = _read_nat(reader)
            totals = _read_totals(reader)
        if not (np.isfinite(stats.values.sum()) and np.isfinite(counts).all()):
            raise reader.error("its statistics are not finite")
    return Accumulator(counts, stats, origin, *totals)


def write_gmm_accumulator(name: Name, accumulator: Accumulator[GmmStats], binary: bool = True) -> None:
    with write_object(name, binary) as writer:
        writer.vector(accumulator.transition_counts, double=True)
        if isinstance(accumulator.stats, MomentStats):
            _write_moments(writer, accumulator.stats)
            _write_totals(writer, accumulator)
            if accumulator.origin.model:  # after all that Kaldi reads, so its programs take the file too
                write_origin(writer, accumulator.origin)
        else:
            write_origin(writer, accumulator.origin)
            _write_nat(writer, accumulator.stats)
            _write_totals(writer, accumulator)


def _read_totals(reader: Reader) -> tuple[float, float]:
    return reader.after("<total_like>").real(), reader.after("<total_frames>").real()


def _write_totals(writer: Writer, accumulator: Accumulator[GmmStats]) -> None:
    writer.after("<total_like>").real(accumulator.loglike, double=True)
    writer.after("<total_frames>").real(accumulator.frames, double=True)


def _read_pdf(reader: Reader) -> tuple[Floats, int]:
    """One mixture's rows of `MomentStats.values`, and Kaldi's mask of what was accumulated."""
    dim = reader.after("<GMMACCS>").after("<VECSIZE>").count()
    size = reader.after("<NUMCOMPONENTS>").count()
    flags = reader.after("<FLAGS>").integer("H")
    occupancy = reader.after("<OCCUPANCY>").vector()
    first = reader.after("<MEANACCS>").matrix()
    second = reader.after("<DIAGVARACCS>").matrix()
    stored = {flag: moment for flag, moment in ((1, first), (2, second)) if flags & flag}
    if not size or len(occupancy) != size or dim > 4096 or any(each.shape != (size, dim) for each in stored.values()):
        raise reader.error("a mixture's statistics do not have their stated size")
    reader.expect("</GMMACCS>")
    return np.column_stack([*(stored.get(flag, np.zeros((size, dim))) for flag in (1, 2)), occupancy]), flags


def _read_moments(reader: Reader) -> MomentStats:
    pdfs = [_read_pdf(reader) for _ in range(reader.after("<NUMPDFS>").count())]
    if len({(rows.shape[1], flags) for rows, flags in pdfs}) != 1:
        raise reader.error("it has no mixtures, or ones that differ in dimension or flags")
    offsets = np.cumsum([0, *(len(rows) for rows, _ in pdfs)])
    return MomentStats(np.concatenate([rows for rows, _ in pdfs], dtype=np.float64), offsets, pdfs[0][1])


def _write_moments(writer: Writer, stats: MomentStats) -> None:
    writer.after("<NUMPDFS>").int32(len(stats.offsets) - 1)
    for start, stop in pairwise(stats.offsets.tolist()):
        writer.after("<GMMACCS>").after("<VECSIZE>").int32(stats.dim)
        writer.after("<NUMCOMPONENTS>").int32(stop - start)
        writer.after("<FLAGS>").integer("H", stats.flags)
        writer.after("<OCCUPANCY>").vector(stats.occupancy[start:stop])
        writer.after("<MEANACCS>").matrix(stats.first[start:stop] if stats.flags & 1 else np.zeros((0, 0)))
        writer.after("<DIAGVARACCS>").matrix(stats.second[start:stop] if stats.flags & 2 else np.zeros((0, 0)))
        writer.token("</GMMACCS>")


def _read_nat(reader: Reader) -> NatStats | NewtonStats:
    kind = NewtonStats if reader.peek_token() == "<NewtonStats>" else NatStats
    reader.expect(f"<{kind.__name__}>")
    gaussians, num_ceps, dim = (reader.count() for _ in range(3))
    if not (gaussians and num_ceps and dim) or dim % num_ceps:
        raise reader.error("its sizes are not those of a model")
    blocks = []
    for start in range(0, gaussians, _BLOCK):
        blocks.append(reader.matrix())
        if blocks[-1].shape != (min(_BLOCK, gaussians - start), kind.width(num_ceps, dim)):
            raise reader.error("its statistics do not have their stated size")
    reader.expect(f"</{kind.__name__}>")
    return kind(np.concatenate(blocks, dtype=np.float64), num_ceps, dim)


def _write_nat(writer: Writer, stats: NatStats | NewtonStats) -> None:
    writer.after(f"<{type(stats).__name__}>").int32s([len(stats.values), stats.num_ceps, stats.dim])
    for start in range(0, len(stats.values), _BLOCK):
        writer.matrix(stats.values[start : start + _BLOCK])
    writer.token(f"</{type(stats).__name__}>")
