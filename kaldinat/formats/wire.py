"""The elements of Kaldi's files, in binary and in text: tokens, numbers, vectors and matrices."""

import codecs
import math
import re
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from kaldinat.arrays import Floats, Ints
from kaldinat.errors import KaldinatError
from kaldinat.formats import compression
from kaldinat.formats.streams import Name, describe, open_input, open_output
from kaldinat.formats.text import as_utf8

BINARY_MARK = b"\0B"
MAX_ARRAY_BYTES = 1 << 31
MAX_TOKEN = 4096
_MAX_TEXT = 1 << 28  # bytes of one line or one matrix in text form
_CHUNK = 1 << 24  # larger arrays grow as their data arrives, so a false size allocates nothing

_SPACED_WORD = re.compile(rb"\s*([!-~]{1,256}) ")  # the usual token, which needs no second look
_SPACE = re.compile(rb"\s")
_NO_SPACE = re.compile(rb"\S")
_BRACKET = re.compile(rb"]")
_MARKED_INT = np.dtype([("size", "u1"), ("value", "<i4")])
_INTEGER_MARKS = {"i": 4, "I": -4, "H": -2}  # the size in bytes, negated if there is no sign
_FLOAT_TYPES = {"F": "<f4", "D": "<f8"}
_STORED_KINDS = {
    **dict.fromkeys(("FV", "DV"), "vector"),
    **dict.fromkeys(("FM", "DM", "CM", "CM2", "CM3"), "matrix"),
    **dict.fromkeys(("FP", "DP"), "symmetric matrix"),
}


class Reader:
    """Arrays come back writable, as float32 or float64 as they were stored (float64 from text)."""

    def __init__(self, stream: Any, binary: bool, name: str) -> None:
        """`stream` is buffered: it has `peek`."""
        self.stream = stream
        self.binary = binary
        self.name = name
        self._ahead: str | None = None  # a token that was peeked at

    @classmethod
    def detect(cls, stream: Any, name: str) -> "Reader":
        """A reader in the mode that the stream's next bytes announce."""
        reader = cls(stream, stream.peek(1)[:1] == b"\0", name)
        if reader.binary and reader.raw(2) != BINARY_MARK:
            raise reader.error("it is not in one of Kaldi's formats")
        return reader

    def error(self, message: str) -> KaldinatError:
        return KaldinatError(f"Cannot read {self.name}: {message}; check that it is the right file, or make it again")

    def _cut_off(self) -> KaldinatError:
        return KaldinatError(f"Cannot read {self.name}: it is cut off; make it again")

    def _unexpected(self, message: str) -> KaldinatError:
        """For a wrong token. The last token of a file is more likely the start of a right one."""
        return self._cut_off() if self.at_end() else self.error(message)

    def _check_size(self, size: int) -> None:
        if size < 0:
            raise self.error("a header gives a negative size")
        if size > MAX_ARRAY_BYTES:
            raise self.error(f"a header claims {size} bytes, above the limit of {MAX_ARRAY_BYTES >> 30} GiB an array")

    def raw(self, count: int) -> bytes:
        """Exactly `count` bytes."""
        if not 0 <= count <= _CHUNK:
            return bytes(self._buffer(count))
        data: bytes = self.stream.read(count)
        if len(data) < count:
            raise self._cut_off()
        return data

    def _buffer(self, size: int) -> bytearray:
        self._check_size(size)
        data = bytearray(self.raw(min(_CHUNK, size)))
        while len(data) < size:
            data += self.raw(min(_CHUNK, size - len(data)))
        return data

    def array(self, dtype: DTypeLike, count: int) -> NDArray[Any]:
        """`count` binary values with nothing between them."""
        return np.frombuffer(self._buffer(count * np.dtype(dtype).itemsize), dtype)

    def _until(self, pattern: re.Pattern[bytes], limit: int) -> bytes:
        """The bytes before the next one that matches `pattern`, or all that are left."""
        run = bytearray()
        while ahead := self.stream.peek(1):
            end = pattern.search(ahead)
            run += self.stream.read(end.start() if end else len(ahead))
            if len(run) > limit:
                raise self.error(f"an item is longer than the limit of {limit} bytes")
            if end:
                break
        return bytes(run)

    def peek_byte(self) -> bytes:
        """Empty at the end."""
        return bytes(self.stream.peek(1)[:1])

    def _skip_space(self) -> None:
        if self.peek_byte().isspace():
            self._until(_NO_SPACE, _MAX_TEXT)

    def at_end(self) -> bool:
        if self._ahead is None and not self.binary:
            self._skip_space()
        return self._ahead is None and not self.peek_byte()

    def token(self) -> str:
        if self._ahead is not None:
            token, self._ahead = self._ahead, None
            return token
        if whole := _SPACED_WORD.match(self.stream.peek(1)):
            self.stream.read(whole.end())
            return whole[1].decode()
        self._skip_space()
        word = self._until(_SPACE, MAX_TOKEN)
        if not word:
            raise self._cut_off()
        if self.peek_byte() in (b" ", b"\t"):
            self.stream.read(1)
        return word.removeprefix(codecs.BOM_UTF8).decode(errors="surrogateescape")

    def peek_token(self) -> str:
        """The next token, which the next read must also take: by `token`, `expect`, or as a number in text."""
        self._ahead = self.token()
        return self._ahead

    def expect(self, *tokens: str) -> str:
        """The next token, which must be one of these."""
        found = self.token()
        if found not in tokens:
            raise self._unexpected(f"expected {' or '.join(tokens)} but found {found[:40]!a}")
        return found

    def after(self, token: str) -> Self:
        """For a value that has a label, as in `reader.after("<WEIGHTS>").vector()`."""
        self.expect(token)
        return self

    def line(self, open_ended: bool = False) -> str:
        """The rest of the line, without its end. A missing end means a cut-off file, unless `open_ended`."""
        data = self.stream.readline(_MAX_TEXT)
        if not data.endswith(b"\n") and not open_ended:
            raise KaldinatError(f"Cannot read {self.name}: it is cut off, or a line lacks its LF; make it again")
        return str(data.decode(errors="surrogateescape")).rstrip("\r\n")

    def numbers(self, words: Sequence[str], dtype: DTypeLike) -> NDArray[Any]:
        """The words of a text file as numbers."""
        try:
            if "_" in "".join(words):  # Python reads 1_2 as 12
                raise ValueError("an underscore in a number")
            with np.errstate(over="ignore"):
                return np.array(words, dtype)
        except (ValueError, OverflowError) as error:
            raise self.error(f"expected numbers of type {np.dtype(dtype).name} ({str(error)[:80]!a})") from None

    def integer(self, code: str) -> int:
        """Of the type that has this code in `struct`, such as H for a uint16."""
        if not self.binary:
            return int(self.numbers([self.token()], code)[0])
        mark = _INTEGER_MARKS[code]
        data = self.raw(1 + abs(mark))
        if data[0] != mark % 256:
            raise self.error(f"expected a number of type {np.dtype(code).name}")
        return int.from_bytes(data[1:], "little", signed=mark > 0)

    def int32(self) -> int:
        return self.integer("i")

    def count(self) -> int:
        """An int32 that says how many items follow."""
        value = self.int32()
        self._check_size(value)
        return value

    def real(self) -> float:
        if not self.binary:
            return float(self.numbers([self.token()], np.float64)[0])
        size = self.raw(1)[0]
        if size not in (4, 8):
            raise self.error("expected a floating-point number")
        return float(struct.unpack("<f" if size == 4 else "<d", self.raw(size))[0])

    def int32s(self, count: int) -> Ints:
        """What `count` calls of `int32` would give."""
        if not self.binary:
            return self.numbers([self.token() for _ in range(count)], np.int32)
        items = self.array(_MARKED_INT, count)
        if (items["size"] != 4).any():
            raise self.error("expected a list of whole numbers")
        return items["value"].copy()

    def _bracketed(self) -> str:
        """The text between the next [ and ]."""
        self._skip_space()
        start = self.raw(1).decode("latin-1")
        if start != "[":
            raise self.error(f"expected a vector or matrix, which starts with [, but found {start!a}")
        text = self._until(_BRACKET, _MAX_TEXT)
        self.raw(1)
        return text.decode("latin-1")

    def int_list(self) -> Ints:
        """Kaldi's IntegerVector."""
        if self.binary:
            return self.array("<i4", self.int32())
        return self.numbers(self._bracketed().split(), np.int32)

    def _stored_as(self, kind: str) -> str:
        if self.peek_byte() not in (b"F", b"D", b"C", b""):
            raise self.error(f"expected a {kind} but found something else")
        token = self.token()
        if _STORED_KINDS.get(token) != kind:
            raise self._unexpected(f"expected a {kind} but found a {_STORED_KINDS.get(token, 'different object')}")
        return token

    def vector(self) -> Floats:
        if self.binary:
            return self.array(_FLOAT_TYPES[self._stored_as("vector")[0]], self.int32())
        return self.numbers(self._bracketed().split(), np.float64)

    def matrix(self) -> Floats:
        """An empty one has the shape (0, 0)."""
        if not self.binary:
            lines = [line.split() for line in re.split("[\n\r;]", self._bracketed()) if line.strip()]
            if len({len(words) for words in lines}) > 1:
                raise self.error("the rows of a matrix differ in length")
            values = self.numbers([word for words in lines for word in words], np.float64)
            return values.reshape(len(lines), -1 if lines else 0)
        token = self._stored_as("matrix")
        if token.startswith("CM"):
            return self._compressed(token)
        rows, columns = self._shape(self.int32(), self.int32())
        return self.array(_FLOAT_TYPES[token[0]], rows * columns).reshape(rows, columns)

    def _shape(self, rows: int, columns: int) -> tuple[int, int]:
        self._check_size(-1 if min(rows, columns) < 0 else 4 * rows * columns)
        return (rows, columns) if rows and columns else (0, 0)

    def _compressed(self, token: str) -> Floats:
        minimum, span, *shape = compression.HEADER.unpack(self.raw(compression.HEADER.size))
        rows, columns = self._shape(*shape)
        if not rows:
            if self.stream.peek(4)[:4] == bytes(4):  # Kaldi writes a longer header for an empty matrix
                self.raw(4)
            return np.zeros((0, 0), np.float32)
        with np.errstate(all="ignore"):
            if token == "CM":
                corners = self.array("<u2", 4 * columns).reshape(columns, 4)
                codes = self.array("u1", rows * columns).reshape(columns, rows)
                return compression.expand_columns(minimum, span, corners, codes)
            codes = self.array("<u2" if token == "CM2" else "u1", rows * columns).reshape(rows, columns)
            return compression.expand_linear(minimum, span, codes)

    def packed_matrix(self) -> Floats:
        """The whole symmetric matrix (n, n), of which the lower triangle is stored."""
        if self.binary:
            dtype = _FLOAT_TYPES[self._stored_as("symmetric matrix")[0]]
            size = self.count()
            values = self.array(dtype, size * (size + 1) // 2)
        else:
            values = self.vector()
            size = math.isqrt(2 * len(values))
            if size * (size + 1) // 2 != len(values):
                raise self.error(f"{len(values)} numbers do not fill the triangle of a symmetric matrix")
        matrix = np.empty((size, size), values.dtype)
        lower = np.tri(size, dtype=bool)
        matrix[lower] = matrix.T[lower] = values
        return matrix


def _as_text(values: Iterable[float]) -> str:
    return "".join([f"{value:.7g} " for value in values])


class Writer:
    def __init__(self, stream: Any, binary: bool) -> None:
        self.raw: Callable[[bytes], object] = stream.write
        self.binary = binary

    def token(self, token: str) -> None:
        self.raw(token.encode() + b" ")

    def after(self, token: str) -> Self:
        """For a value that has a label, as in `writer.after("<WEIGHTS>").vector(weights)`."""
        self.token(token)
        return self

    def line(self, text: str) -> None:
        self.raw(text.encode() + b"\n")

    def punctuation(self, text: str) -> None:
        """In text mode only."""
        if not self.binary:
            self.raw(text.encode())

    def newline(self) -> None:
        self.punctuation("\n")

    def count(self, size: int) -> None:
        """How many items follow, in binary mode only."""
        if self.binary:
            self.int32(size)

    def integer(self, code: str, value: int) -> None:
        self.raw(struct.pack("<b" + code, _INTEGER_MARKS[code], value) if self.binary else b"%d " % value)

    def int32(self, value: int) -> None:
        self.integer("i", value)

    def real(self, value: float, double: bool = False) -> None:
        stored = np.array([value], "<f8" if double else "<f4")
        self.raw(bytes([stored.itemsize]) + stored.tobytes() if self.binary else _as_text(stored.tolist()).encode())

    def int32s(self, values: Ints | Sequence[int]) -> None:
        if self.binary:
            items = np.empty(len(values), _MARKED_INT)
            items["size"] = 4
            items["value"] = values
            self.raw(items.tobytes())
        else:
            self.raw(b"".join([b"%d " % value for value in np.asarray(values).tolist()]))

    def int_list(self, values: Ints | Sequence[int]) -> None:
        if self.binary:
            self.int32(len(values))
            self.raw(np.asarray(values, "<i4").tobytes())
        else:
            self.after("[").int32s(values)
            self.line("]")

    def _binary_array(self, kind: str, sizes: Sequence[int], values: Floats) -> None:
        self.token(("D" if values.itemsize == 8 else "F") + kind)
        for size in sizes:
            self.int32(size)
        self.raw(values.tobytes())

    def vector(self, vector: Floats | Sequence[float], double: bool = False) -> None:
        values = np.asarray(vector, "<f8" if double else "<f4")
        (size,) = values.shape  # refuses a matrix
        if self.binary:
            self._binary_array("V", [size], values)
        else:
            self.line(f" [ {_as_text(values.tolist())}]")

    def matrix(self, matrix: Floats, double: bool = False) -> None:
        values = np.asarray(matrix, "<f8" if double else "<f4")
        if self.binary:
            self._binary_array("M", values.shape if values.size else (0, 0), values)
        else:
            body = "".join([f"\n  {_as_text(row)}" for row in values.tolist()]) if values.size else " "
            self.line(f" [{body}]")

    def packed_matrix(self, matrix: Floats, double: bool = False) -> None:
        """Stores the lower triangle of a symmetric matrix (n, n)."""
        values = np.asarray(matrix, "<f8" if double else "<f4")
        if self.binary:
            self._binary_array("P", [len(values)], values[np.tri(len(values), dtype=bool)])
        else:
            body = "".join([f"\n{_as_text(row[: index + 1])}" for index, row in enumerate(values.tolist())])
            self.line(f"[{body or ' '}]")


@contextmanager
def read_object(name: Name) -> Iterator[Reader]:
    """A reader of a file that holds one object, binary or text."""
    with open_input(name) as stream:
        if not stream.peek(1):
            raise KaldinatError(f"Cannot read {describe(name)}: it is empty; make it again")
        yield Reader.detect(as_utf8(stream, name), describe(name))


@contextmanager
def write_object(name: Name, binary: bool = True) -> Iterator[Writer]:
    with open_output(name) as stream:
        if binary:
            stream.write(BINARY_MARK)
        yield Writer(stream, binary)
