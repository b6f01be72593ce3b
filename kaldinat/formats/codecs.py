"""How each kind of value is stored in a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Generic, TypeVar

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.formats.compression import compress
from kaldinat.formats.wire import Reader, Writer
from kaldinat.models.posteriors import Posteriors

T = TypeVar("T")


@dataclass(frozen=True)
class Codec(Generic[T]):
    """A kind of value in a table, for `read_table` and `TableWriter`.

    `MATRIX` is (rows, columns) float32, and reads double and compressed matrices too. `VECTOR` is (size,) float32, and
    `INT_VECTOR` (size,) int32, as of an alignment. `FST` is a graph, and `LATTICE` a lattice of either form.

    >>> next(read_table("ark:exp/tri/ali.1.gz", INT_VECTOR))[1].shape
    (96,)
    """

    read: Callable[[Reader], T]
    write: Callable[[Writer, T], None]
    marked: bool = True  # values start with Kaldi's binary mark; FSTs are binary if their first byte is not ASCII


def _single(values: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32, copy=False)


def _write_compressed(writer: Writer, matrix: Floats) -> None:
    if writer.binary and matrix.size and np.isfinite(matrix).all():
        writer.raw(compress(matrix))
    else:
        writer.matrix(matrix)


def _read_token(reader: Reader, open_ended: bool = False) -> str:
    words = reader.line(open_ended).split()
    if len(words) != 1:
        raise reader.error(f"expected one word but found {len(words)}")
    return words[0]


def _read_float(reader: Reader) -> float:
    return reader.real() if reader.binary else float(reader.numbers([_read_token(reader)], np.float64)[0])


def _write_float(writer: Writer, value: float) -> None:
    writer.real(value)
    writer.newline()


def _read_ints(reader: Reader) -> Ints:
    return reader.int32s(reader.count()) if reader.binary else reader.numbers(reader.line().split(), np.int32)


def _write_ints(writer: Writer, values: Ints | Sequence[int]) -> None:
    writer.count(len(values))
    writer.int32s(values)
    writer.newline()


def _read_int_lists(reader: Reader) -> list[Ints]:
    if reader.binary:
        return [_read_ints(reader) for _ in range(reader.count())]
    *lists, rest = reader.line().split(";")
    if rest.strip():
        raise reader.error("expected lists of numbers that each end in ;")
    return [reader.numbers(text.split(), np.int32) for text in lists]


def _write_int_lists(writer: Writer, lists: Sequence[Ints]) -> None:
    writer.count(len(lists))
    for values in lists:
        writer.count(len(values))
        writer.int32s(values)
        writer.punctuation("; ")
    writer.newline()


def _read_posteriors(reader: Reader) -> Posteriors:
    sizes: list[int] = []  # the number of entries in each frame
    if reader.binary:
        pairs = []
        for _ in range(reader.count()):
            sizes.append(reader.count())
            pairs.append(reader.raw(10 * sizes[-1]))
        items = np.frombuffer(b"".join(pairs), "u1,<i4,u1,<f4")
        if (items["f0"] != 4).any() or (items["f2"] != 4).any():
            raise reader.error("expected posteriors (ali-to-post makes them from alignments)")
        ids, weights = items["f1"].copy(), items["f3"].copy()
    else:
        *frames, rest = (text.split() for text in reader.line().split("]"))
        if rest or any(words[:1] != ["["] or len(words) % 2 == 0 for words in frames):
            raise reader.error("expected posteriors, [ id weight ... ] a frame (ali-to-post makes them)")
        sizes = [len(words) // 2 for words in frames]
        words = [word for words in frames for word in words[1:]]
        ids, weights = reader.numbers(words[::2], np.int32), reader.numbers(words[1::2], np.float32)
    return Posteriors(len(sizes), np.repeat(np.arange(len(sizes), dtype=np.int32), sizes), ids, weights)


def _write_posteriors(writer: Writer, posteriors: Posteriors) -> None:
    writer.count(posteriors.num_frames)
    pairs = zip(posteriors.ids.tolist(), posteriors.weights.tolist(), strict=True)
    for size in np.bincount(posteriors.frames, minlength=posteriors.num_frames).tolist():
        writer.count(size)
        writer.punctuation("[ ")
        for label, weight in islice(pairs, size):
            writer.int32(label)
            writer.real(weight)
        writer.punctuation("] ")
    writer.newline()


MATRIX: Codec[Floats] = Codec(lambda reader: _single(reader.matrix()), Writer.matrix)
COMPRESSED_MATRIX: Codec[Floats] = Codec(MATRIX.read, _write_compressed)
DOUBLE_MATRIX: Codec[Floats] = Codec(
    lambda reader: reader.matrix().astype(np.float64, copy=False), partial(Writer.matrix, double=True)
)
VECTOR: Codec[Floats] = Codec(lambda reader: _single(reader.vector()), Writer.vector)
FLOAT: Codec[float] = Codec(_read_float, _write_float)
INT_VECTOR: Codec[Ints] = Codec(_read_ints, _write_ints)
INT_VECTOR_VECTOR: Codec[list[Ints]] = Codec(_read_int_lists, _write_int_lists)
POSTERIOR: Codec[Posteriors] = Codec(_read_posteriors, _write_posteriors)
TOKEN: Codec[str] = Codec(partial(_read_token, open_ended=True), Writer.line, marked=False)
