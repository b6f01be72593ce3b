"""OpenFst's binary files: vector and const FSTs, over the weights of graphs and of Kaldi's lattices."""

import struct
from dataclasses import dataclass

import numpy as np

from kaldinat._kernels.fst_records import read_states
from kaldinat.arrays import Floats, Ints
from kaldinat.formats.wire import Reader
from kaldinat.models.fst import offsets_of

STANDARD = "standard"
PLAIN_LATTICE = "lattice4"
COMPACT_LATTICE = "compactlattice44"
FLOATS_A_WEIGHT = {STANDARD: 1, PLAIN_LATTICE: 2, COMPACT_LATTICE: 2}

_MAGIC, _SYMBOLS_MAGIC = struct.pack("<i", 2125659606), struct.pack("<i", 2125658996)
_HEADER = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS, _IS_ALIGNED = 1, 2, 4
_EXPANDED_AND_MUTABLE = 3  # claims nothing else, so OpenFst works out the properties that it needs
_ALIGNMENT = 16
_MAX_COUNT = 1 << 27  # of states or arcs
_MAX_STRING = 1 << 16


@dataclass(frozen=True, eq=False)
class Weights:
    """Only those of a CompactLattice have transition ids."""

    costs: Floats  # (count, floats) float32
    lengths: Ints  # (count,)
    ids: Ints  # (sum of lengths,)

    @classmethod
    def of(cls, costs: Floats) -> "Weights":
        """Weights without transition ids."""
        return cls(costs, np.zeros(len(costs), np.int32), np.zeros(0, np.int32))


@dataclass(frozen=True, eq=False)
class StoredFst:
    """What a file holds. The fields are those of `Fst`."""

    arc_type: str
    start: int
    finals: Weights
    offsets: Ints
    ilabels: Ints
    olabels: Ints
    weights: Weights
    next_states: Ints


def _read_string(reader: Reader) -> str:
    length = int.from_bytes(reader.raw(4), "little")
    if length > _MAX_STRING:
        raise reader.error("the FST's header is damaged")
    return reader.raw(length).decode("latin-1")


def _skip_symbols(reader: Reader) -> None:
    if reader.raw(4) != _SYMBOLS_MAGIC:
        raise reader.error("the FST's symbol table is damaged")
    _read_string(reader)  # its name
    _, count = struct.unpack("<qq", reader.raw(16))
    for _ in range(count):
        _read_string(reader)
        reader.raw(8)


def _weights(columns: Ints, floats: int, ids: Ints | None = None) -> Weights:
    costs = np.ascontiguousarray(columns[:, :floats]).view(np.float32)
    return Weights.of(costs) if ids is None else Weights(costs, columns[:, floats].copy(), ids)


def _assemble(arc_type: str, start: int, finals: Weights, sizes: Ints, arcs: Ints, ids: Ints | None) -> StoredFst:
    weights = _weights(arcs[:, 2:], FLOATS_A_WEIGHT[arc_type], ids)
    ilabels, olabels, next_states = (arcs[:, column].copy() for column in (0, 1, -1))
    return StoredFst(arc_type, start, finals, offsets_of(sizes), ilabels, olabels, weights, next_states)


def _read_vector(reader: Reader, arc_type: str, start: int, num_states: int) -> StoredFst:
    floats = FLOATS_A_WEIGHT[arc_type]
    has_ids = arc_type == COMPACT_LATTICE
    try:
        states, arcs, final_ids, ids = read_states(reader.raw, num_states, floats, has_ids)
    except ValueError as error:
        raise reader.error(str(error)) from None
    finals = _weights(states, floats, final_ids if has_ids else None)
    return _assemble(arc_type, start, finals, states[:, -2], arcs, ids if has_ids else None)


def _read_const(reader: Reader, start: int, num_states: int, num_arcs: int, aligned: bool) -> StoredFst:
    states = reader.array("<i4", 5 * num_states).reshape(-1, 5)  # weight, first arc, arcs, two counts of epsilons
    if aligned:
        reader.raw(-states.nbytes % _ALIGNMENT)
    sizes = states[:, 2]
    if (sizes < 0).any() or sizes.sum() != num_arcs or (states[:, 1] != offsets_of(sizes)[:-1]).any():
        raise reader.error("the FST's states do not agree with its arcs")
    arcs = reader.array("<i4", 4 * num_arcs).reshape(-1, 4)
    return _assemble(STANDARD, start, _weights(states, 1), sizes, arcs, None)


def read_binary(reader: Reader) -> StoredFst:
    """Symbol tables are passed over."""
    beginning = reader.stream.tell()  # from which alignment is measured
    if reader.raw(4) != _MAGIC:
        raise reader.error("it is not a binary FST (fstcompile makes one from text)")
    layout = _read_string(reader)
    arc_type = _read_string(reader)
    version, flags, _, start, num_states, num_arcs = _HEADER.unpack(reader.raw(_HEADER.size))
    if arc_type not in FLOATS_A_WEIGHT:
        raise reader.error(f"its arcs are of the type {arc_type[:40]!a}, not one of {', '.join(FLOATS_A_WEIGHT)}")
    if (layout, version) != ("vector", 2) and not (layout == "const" and version in (1, 2) and arc_type == STANDARD):
        raise reader.error(
            f"it is an FST of type {layout[:40]!a}, version {version} (try fstconvert --fst_type=vector)"
        )
    if not 0 <= num_states <= _MAX_COUNT or (layout == "const" and not 0 <= num_arcs <= _MAX_COUNT):
        raise reader.error(f"its header claims {num_states} states and {num_arcs} arcs; the limit is {_MAX_COUNT}")
    for flag in (_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS):
        if flags & flag:
            _skip_symbols(reader)
    if layout == "vector":
        return _read_vector(reader, arc_type, start, num_states)
    aligned = version == 1 or bool(flags & _IS_ALIGNED)
    if aligned:
        reader.raw((beginning - reader.stream.tell()) % _ALIGNMENT)
    return _read_const(reader, start, num_states, num_arcs, aligned)


def _records(before: list[Ints], weights: Weights, has_ids: bool, after: list[Ints]) -> tuple[Ints, Ints]:
    """Columns and a weight laid out as one record a row: all their words, and the size of each."""
    costs = weights.costs.astype(np.float32, copy=False).view(np.int32).T
    head = [*before, *costs, weights.lengths] if has_ids else [*before, *costs]
    rows = np.column_stack([*head, *after]).astype(np.int32, copy=False)
    places = np.repeat(np.arange(len(rows)) * rows.shape[1] + len(head), weights.lengths)
    return np.insert(rows.ravel(), places, weights.ids), rows.shape[1] + weights.lengths


def format_binary(fst: StoredFst) -> bytes:
    """As a vector FST."""
    has_ids = fst.arc_type == COMPACT_LATTICE
    sizes = np.diff(fst.offsets)
    states, state_sizes = _records([], fst.finals, has_ids, [sizes, np.zeros_like(sizes)])
    arcs, arc_sizes = _records([fst.ilabels, fst.olabels], fst.weights, has_ids, [fst.next_states])
    body = np.insert(arcs, np.repeat(offsets_of(arc_sizes)[fst.offsets[:-1]], state_sizes), states)
    names = b"".join(struct.pack("<i", len(name)) + name.encode() for name in ("vector", fst.arc_type))
    return _MAGIC + names + _HEADER.pack(2, 0, _EXPANDED_AND_MUTABLE, fst.start, len(sizes), 0) + body.tobytes()
