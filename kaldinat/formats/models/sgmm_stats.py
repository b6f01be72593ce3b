"""Kaldi's SGMM2 accumulator files. Pseudo-clean statistics have the same form, so Kaldi can read ours too."""

from typing import Any

import numpy as np

from kaldinat.formats.models.origin import read_origin, write_origin
from kaldinat.formats.models.sgmm import read_joined, read_stacked, write_each
from kaldinat.formats.streams import Name
from kaldinat.formats.wire import Reader, Writer, read_object, write_object
from kaldinat.models.accumulator import Accumulator, Origin
from kaldinat.models.sgmm_stats import SgmmStats

_SIZES = ("<NUMPDFS>", "<NUMGROUPS>", "<NUMGaussians>", "<FEATUREDIM>", "<PHONESPACEDIM>", "<SPKSPACEDIM>")
# Token to statistic and the way that it is stored, in Kaldi's order.
_PARTS = {
    "<Y>": ("projection_sums", "matrices"),
    "<Z>": ("speaker_sums", "matrices"),
    "<R>": ("speaker_scatters", "symmetric"),
    "<S>": ("scatters", "symmetric"),
    "<y>": ("vector_sums", "by group"),
    "<gamma>": ("occupancies", "by group"),
    "<t>": ("speaker_weight_gradients", "matrix"),
    "<U>": ("speaker_weight_curvatures", "symmetric"),
    "<gamma_c>": ("weight_counts", "by pdf"),
    "<a>": ("speaker_weight_ratios", "by group"),
    "<total_like>": ("loglike", "number"),
    "<total_frames>": ("frames", "number"),
}


def read_sgmm_accumulator(name: Name) -> Accumulator[SgmmStats]:
    with read_object(name) as reader:
        counts = read_stacked(reader, reader.vector, 1)[0]
        stats, totals = _read_stats(reader)
        return Accumulator(counts, stats, Origin() if reader.at_end() else read_origin(reader), *totals)


def write_sgmm_accumulator(name: Name, accumulator: Accumulator[SgmmStats], binary: bool = True) -> None:
    with write_object(name, binary) as writer:
        writer.vector(accumulator.transition_counts, double=True)
        _write_stats(writer, vars(accumulator) | vars(accumulator.stats))
        if accumulator.origin.model:  # after all that Kaldi reads
            write_origin(writer, accumulator.origin)


def _read_stats(reader: Reader) -> tuple[SgmmStats, tuple[float, float]]:
    reader.expect("<SGMMACCS>")
    sizes = tuple(reader.after(token).count() for token in _SIZES)
    pdfs, groups, components = sizes[:3]
    found: dict[str, Any] = {"group_offsets": None}
    while (token := reader.expect(*_PARTS, "</SGMMACCS>")) != "</SGMMACCS>":
        name, form = _PARTS[token]
        if form == "number":
            found[name] = reader.real()
        elif form == "by pdf":
            found[name], found["weight_offsets"] = read_joined(reader, reader.vector, pdfs)
        elif form == "by group":
            found[name], found["group_offsets"] = read_joined(reader, reader.matrix, groups)
        elif form == "matrix":
            found[name] = read_stacked(reader, reader.matrix, 1)[0]
        else:
            read = reader.packed_matrix if form == "symmetric" else reader.matrix
            found[name] = read_stacked(reader, read, components)
    if "weight_counts" not in found:
        raise reader.error("the statistics lack the counts of the substates")
    totals = found.pop("loglike", 0.0), found.pop("frames", 0.0)
    stats = SgmmStats(sizes, **found)
    if any(name in found and found[name].shape != shape for name, shape in stats.shapes().items()):
        raise reader.error("the statistics do not have the sizes that their header gives")
    return stats, totals


def _write_stats(writer: Writer, values: dict[str, Any]) -> None:
    writer.token("<SGMMACCS>")
    for token, size in zip(_SIZES, values["sizes"], strict=True):
        writer.after(token).int32(size)
    writer.newline()
    for token, (name, form) in _PARTS.items():
        if (value := values[name]) is None:
            continue
        if form == "number":
            writer.after(token).real(value, double=True)
        elif form == "by pdf":
            write_each(writer, token, writer.vector, np.split(value, values["weight_offsets"][1:-1]))
        elif form == "by group":
            write_each(writer, token, writer.matrix, np.split(value, values["group_offsets"][1:-1]))
        else:
            write = writer.packed_matrix if form == "symmetric" else writer.matrix
            write_each(writer, token, write, [value] if form == "matrix" else value)
    writer.token("</SGMMACCS>")
