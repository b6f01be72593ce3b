"""Graphs and lattices, in files and in tables."""

import numpy as np

from kaldinat.errors import KaldinatError
from kaldinat.formats.codecs import Codec
from kaldinat.formats.fst.binary import (
    COMPACT_LATTICE,
    PLAIN_LATTICE,
    STANDARD,
    StoredFst,
    Weights,
    format_binary,
    read_binary,
)
from kaldinat.formats.fst.text import format_text, read_text
from kaldinat.formats.streams import Name, describe, open_input, open_output
from kaldinat.formats.wire import Reader, Writer
from kaldinat.models.fst import Fst, Lattice, offsets_of
from kaldinat.models.gmm import concatenated_ranges


def _read_checked(reader: Reader, is_lattice: bool) -> StoredFst:
    fst = read_binary(reader) if reader.binary else read_text(reader, is_lattice)
    if is_lattice != (fst.arc_type != STANDARD):
        raise reader.error("expected a lattice but found a graph" if is_lattice else "expected a graph, not a lattice")
    if fst.start < -1 or max(fst.start, int(fst.next_states.max(initial=-1))) >= len(fst.offsets) - 1:
        raise reader.error("it refers to a state that it does not have")
    if any(own.min(initial=0) < 0 for own in (fst.next_states, fst.ilabels, fst.olabels)):
        raise reader.error("it has a negative state or label")
    for weights in (fst.finals, fst.weights):
        if not weights.costs.min(initial=0) > -np.inf or weights.ids.min(initial=1) < 1:  # NaN fails too
            raise reader.error("it has a weight that is not valid")
    return fst


def _write_stored(writer: Writer, fst: StoredFst) -> None:
    writer.raw(format_binary(fst) if writer.binary else format_text(fst))


def _read_graph(reader: Reader) -> Fst:
    fst = _read_checked(reader, is_lattice=False)
    return Fst(
        fst.start,
        fst.finals.costs.ravel(),
        fst.offsets,
        fst.ilabels,
        fst.olabels,
        fst.weights.costs.ravel(),
        fst.next_states,
    )


def _write_graph(writer: Writer, fst: Fst) -> None:
    finals, weights = Weights.of(fst.finals[:, None]), Weights.of(fst.weights[:, None])
    stored = StoredFst(STANDARD, fst.start, finals, fst.offsets, fst.ilabels, fst.olabels, weights, fst.next_states)
    _write_stored(writer, stored)


def _read_lattice(reader: Reader) -> Lattice:
    fst = _read_checked(reader, is_lattice=True)
    compact = fst.arc_type == COMPACT_LATTICE
    end = len(fst.offsets) - 1
    # Each state gets an arc to the end. An arc of infinite cost goes instead to a dead end, and so is dropped.
    states = np.arange(end, dtype=np.int32)
    costs = np.concatenate([fst.weights.costs, fst.finals.costs])
    sources = np.concatenate([np.repeat(states, np.diff(fst.offsets)), states])
    targets = np.concatenate([fst.next_states, np.full_like(states, end + 1)])
    targets[np.isinf(costs).any(axis=1)] = end
    words = np.concatenate([fst.olabels, np.zeros_like(states)])
    lengths = np.concatenate([fst.weights.lengths if compact else fst.ilabels > 0, fst.finals.lengths])
    ids = np.concatenate([fst.weights.ids, fst.finals.ids]) if compact else fst.ilabels[fst.ilabels > 0]
    start = end if fst.start < 0 else fst.start
    try:
        return Lattice.from_arcs(
            start, end + 1, sources, targets, words, (costs[:, 0], costs[:, 1]), offsets_of(lengths), ids, compact
        )
    except KaldinatError:
        raise reader.error("the lattice has a cycle") from None


def _write_lattice(writer: Writer, lattice: Lattice) -> None:
    count = lattice.num_states
    lengths = np.diff(lattice.id_offsets)
    costs = np.column_stack([lattice.graph_costs, lattice.acoustic_costs])
    # The arcs to the end are stored as final weights.
    inner, ending = np.flatnonzero(lattice.next_states < count), np.flatnonzero(lattice.next_states == count)
    ids, final_ids = (lattice.ids[concatenated_ranges(lattice.id_offsets, arcs)[0]] for arcs in (inner, ending))
    finals = Weights(np.full((count, 2), np.inf, np.float32), np.zeros(count, np.int32), final_ids)
    finals.costs[lattice.sources[ending]] = costs[ending]
    finals.lengths[lattice.sources[ending]] = lengths[ending]
    ilabels = lattice.words[inner]
    if not lattice.compact:
        ilabels[:] = 0
        ilabels[lengths[inner] > 0] = ids
    stored = StoredFst(
        arc_type=COMPACT_LATTICE if lattice.compact else PLAIN_LATTICE,
        start=0 if count else -1,
        finals=finals,
        offsets=offsets_of(np.bincount(lattice.sources[inner], minlength=count)),
        ilabels=ilabels,
        olabels=lattice.words[inner],
        weights=Weights(costs[inner], lengths[inner], ids) if lattice.compact else Weights.of(costs[inner]),
        next_states=lattice.next_states[inner],
    )
    _write_stored(writer, stored)


FST: Codec[Fst] = Codec(_read_graph, _write_graph, marked=False)
LATTICE: Codec[Lattice] = Codec(_read_lattice, _write_lattice, marked=False)


def read_fst(name: Name) -> Fst:
    """A graph in OpenFst's binary form, for `CompensatedModel`.

    Args:
        name: A file, or a pipe such as "gunzip -c HCLG.fst.gz |".

    >>> read_fst("exp/tri/graph/HCLG.fst").num_states > 0
    True
    """
    with open_input(name) as stream:
        return _read_graph(Reader(stream, True, describe(name)))


def write_fst(name: Name, fst: Fst) -> None:
    with open_output(name) as stream:
        _write_graph(Writer(stream, True), fst)
