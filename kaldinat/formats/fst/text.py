"""FSTs and lattices in the text form of Kaldi's tables: a line for each arc or final state, then a blank one."""

from itertools import chain

import numpy as np

from kaldinat.formats.fst.binary import COMPACT_LATTICE, FLOATS_A_WEIGHT, PLAIN_LATTICE, STANDARD, StoredFst, Weights
from kaldinat.formats.wire import Reader
from kaldinat.models.fst import offsets_of

_ONE = {STANDARD: "0", PLAIN_LATTICE: "0,0", COMPACT_LATTICE: "0,0,"}  # the weight that is left out


def _lattice_type(lines: list[list[str]]) -> str:
    plain = any(len(words) >= 4 and "," not in words[3] for words in lines)
    return PLAIN_LATTICE if plain or any(words[-1].count(",") == 1 for words in lines) else COMPACT_LATTICE


def _parse_weights(reader: Reader, texts: list[str], arc_type: str) -> Weights:
    parts = [text.split(",") for text in texts]
    if any(len(fields) != _ONE[arc_type].count(",") + 1 for fields in parts):
        raise reader.error(f"expected weights of the form {_ONE[arc_type]}")
    floats = FLOATS_A_WEIGHT[arc_type]
    costs = reader.numbers([cost for fields in parts for cost in fields[:floats]], np.float32).reshape(-1, floats)
    ids = [fields[2].split("_") if len(fields) > 2 and fields[2] else [] for fields in parts]
    return Weights(costs, np.array([*map(len, ids)], np.int32), reader.numbers([*chain(*ids)], np.int32))


def read_text(reader: Reader, is_lattice: bool) -> StoredFst:
    """States are renumbered in their order, without gaps."""
    if reader.line().strip():
        raise reader.error("expected an FST or a lattice")
    lines = []
    while words := reader.line().split():
        lines.append(words)
    arc_type = _lattice_type(lines) if is_lattice else STANDARD
    width = 3 if arc_type == COMPACT_LATTICE else 4  # of an arc without its weight
    arcs, finals = [words for words in lines if len(words) > 2], [words for words in lines if len(words) <= 2]
    if any(len(words) not in (width, width + 1) for words in arcs):
        raise reader.error(f"expected {width} or {width + 1} fields on the line of an arc")
    table = reader.numbers([word for words in arcs for word in words[:width]], np.int32).reshape(-1, width)
    order = np.argsort(table[:, 0], kind="stable")
    table = table[order]
    leading = reader.numbers([words[0] for words in finals + lines[:1]], np.int32)  # the last is the start
    names = np.union1d(table[:, :2], leading)  # closing the gaps, a huge state number takes no memory
    sources, next_states, leading = (np.searchsorted(names, own) for own in (table[:, 0], table[:, 1], leading))
    final_texts = [_ONE[arc_type].replace("0", "inf")] * len(names)
    for state, words in zip(leading, finals, strict=False):
        final_texts[state] = words[1] if len(words) > 1 else _ONE[arc_type]
    arc_texts = [arcs[k][width] if len(arcs[k]) > width else _ONE[arc_type] for k in order]
    return StoredFst(
        arc_type,
        int(leading[-1]) if lines else -1,
        _parse_weights(reader, final_texts, arc_type),
        offsets_of(np.bincount(sources, minlength=len(names))),
        table[:, 2].copy(),
        table[:, -1].copy(),
        _parse_weights(reader, arc_texts, arc_type),
        next_states.astype(np.int32),
    )


def _format_weights(weights: Weights, arc_type: str) -> list[str]:
    """Each with the tab before it."""
    texts = [",".join(f"{cost:.7g}" for cost in row).replace("inf", "Infinity") for row in (weights.costs + 0).tolist()]
    if arc_type == COMPACT_LATTICE:
        ids = np.split(weights.ids, np.cumsum(weights.lengths))  # and an empty one at the end
        texts = [f"{text},{'_'.join(map(str, own.tolist()))}" for text, own in zip(texts, ids, strict=False)]
    return ["" if text == _ONE[arc_type] else f"\t{text}" for text in texts]


def format_text(fst: StoredFst) -> bytes:
    columns = [fst.next_states, fst.ilabels]
    if fst.arc_type != COMPACT_LATTICE:
        columns.append(fst.olabels)
    rows = zip(np.column_stack(columns).tolist(), _format_weights(fst.weights, fst.arc_type), strict=True)
    arcs = ["\t".join(map(str, row)) + weight for row, weight in rows]
    finals = _format_weights(fst.finals, fst.arc_type)
    lines = []
    for state in sorted(range(len(finals)), key=lambda state: state != fst.start):
        own = arcs[fst.offsets[state] : fst.offsets[state + 1]]
        lines += [f"{state}\t{arc}\n" for arc in own]
        if not own or "Infinity" not in finals[state]:
            lines.append(f"{state}{finals[state]}\n")
    return f"\n{''.join(lines)}\n".encode()
