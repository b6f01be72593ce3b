"""Kaldi's tables: archives and scripts, read in order or by key, and written.

A table is named by an rspecifier or a wspecifier, or by a Path: a script if it ends in .scp, else an archive.
"""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, Generic, Self, TypeVar

import numpy as np

from kaldinat.errors import KaldinatError
from kaldinat.formats.codecs import Codec
from kaldinat.formats.specifiers import Specifier, parse_rspecifier, parse_wspecifier
from kaldinat.formats.streams import Input, Name, Source, describe, is_gzip_name, is_pipe, open_input, open_output
from kaldinat.formats.text import NOT_TEXT, as_utf8, iter_keyed, read_keyed
from kaldinat.formats.wire import BINARY_MARK, Reader, Writer
from kaldinat.log import logger
from kaldinat.options import require_type

T = TypeVar("T")
_SPAN = r"(?:([0-9]{1,10}):([0-9]{1,10})|:)"
_RANGE = re.compile(rf"{_SPAN}(?:,{_SPAN})?")
_ROW_TOLERANCE = 3  # as in Kaldi: ranges computed from times may overshoot the last frame


def _read_value(stream: Any, codec: Codec[T], name: str) -> T:
    if codec.marked:
        return codec.read(Reader.detect(stream, name))
    return codec.read(Reader(stream, not stream.peek(1)[:1].isascii(), name))


def _write_value(stream: Any, codec: Codec[T], value: T, binary: bool) -> None:
    if binary and codec.marked:
        stream.write(BINARY_MARK)
    codec.write(Writer(stream, binary), value)


def _select(value: Any, selection: str, name: str) -> Any:
    """The part of a matrix or vector that a range such as 10:15,0:3 selects; the ends are inclusive."""
    match = _RANGE.fullmatch(selection)
    if not match or not isinstance(value, np.ndarray) or ("," in selection and value.ndim < 2):
        raise KaldinatError(f"Cannot apply the range of {name}: write [first:last], or [rows,columns] for a matrix")
    slices = []
    for axis, size in enumerate(value.shape):
        first, last = match.group(2 * axis + 1, 2 * axis + 2)
        if first and not (int(first) <= int(last) < size + (0 if axis else _ROW_TOLERANCE) and int(first) < size):
            raise KaldinatError(f"The range of {name} lies outside the shape {value.shape}: its ends are inclusive")
        slices.append(slice(int(first), int(last) + 1) if first else slice(None))
    return value[tuple(slices)].copy()


def read_entry(key: str, location: str, codec: Codec[T]) -> T:
    """The value at the location that a script gives for `key`."""
    name = f"entry {key} ({location})"
    if not location:
        raise KaldinatError(f"A script file names no location for {key}: complete or remove that line")
    source, _, selection = location[:-1].rpartition("[") if location.endswith("]") else ("", "", "")
    with open_input(source or location) as stream:
        value = _read_value(stream, codec, name)
    return _select(value, selection, name) if source else value


def _script_value(key: str, location: str, codec: Codec[T], permissive: bool) -> T | None:
    try:
        return read_entry(key, location, codec)
    except KaldinatError as error:
        if not permissive:
            raise
        logger.warning("Treating %s as absent, as the option p asks: %s", key, error)
        return None


def _archive_entries(stream: Input, codec: Codec[T], name: str, permissive: bool) -> Iterator[tuple[str, int, T]]:
    """Key, offset and value."""
    keys = Reader(stream, False, name)
    try:
        while not keys.at_end():
            key = keys.token()
            if not key or NOT_TEXT.search(key):
                raise keys.error(f"expected an archive, with keys in UTF-8, but found {key[:20]!a}")
            yield key, stream.tell(), _read_value(stream, codec, f"entry {key} of {name}")
    except KaldinatError as error:
        if not permissive:
            raise
        logger.warning("Ending the archive early, as the option p asks: %s", error)


def read_table(rspecifier: Name, codec: Codec[T]) -> Iterator[tuple[str, T]]:
    """The (key, value) pairs of a Kaldi table, in their order.

    Args:
        rspecifier: Such as "ark:feats.ark" or "scp:feats.scp".
        codec: The kind of value: `MATRIX`, `VECTOR`, `INT_VECTOR`, `FST` or `LATTICE`.

    >>> key, matrix = next(read_table("ark:feats.ark", MATRIX))
    >>> key, matrix.shape
    ('f2-00', (96, 39))
    """
    require_type("codec", codec, Codec, "one such as kaldinat.MATRIX")
    table = parse_rspecifier(rspecifier)
    permissive = "p" in table.flags
    if table.archive is not None:
        with open_input(table.archive) as stream:
            name = describe(table.archive)
            for key, _, value in _archive_entries(as_utf8(stream, name), codec, name, permissive):
                yield key, value
    elif table.script is not None:
        for _, key, location in iter_keyed(table.script):
            if (found := _script_value(key, location, codec, permissive)) is not None:
                yield key, found


class RandomAccessTable(ExitStack, Generic[T]):
    """Values by key. Only the latest value stays in memory.

    An archive is read as far as needed. With the options s and cs that is all; without them its offsets are
    noted, and a stream that cannot seek is copied to a temporary file as it is read.
    """

    def __init__(self, rspecifier: Name, codec: Codec[T]) -> None:
        super().__init__()
        table = parse_rspecifier(rspecifier)
        self._codec = codec
        self._flags = table.flags
        self._script = None if table.script is None else read_keyed(table.script)
        self._latest: tuple[str, T] | None = None
        self._last_request = ""
        self._offsets: dict[str, int] = {}
        self._in_order = {"s", "cs"} <= table.flags
        if table.archive is not None:
            self._name = describe(table.archive)
            stream = as_utf8(self.enter_context(open_input(table.archive)), self._name)
            self._store: Any = stream
            if not self._in_order and not stream.seekable():
                stream = self._spooled(stream)
            self._looks_ahead = is_pipe(table.archive) and "p" not in table.flags
            self._rest = Reader(stream, False, self._name)
            self._entries = _archive_entries(stream, codec, self._name, "p" in table.flags)

    def _spooled(self, stream: Input) -> Input:
        self._store = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115

        def read(count: int) -> bytes:
            data = stream.read1(count)
            self._store.write(data)
            return data

        return Input(Source(read))

    def get(self, key: str) -> T | None:
        """None if the table has no such key."""
        if self._script is not None:
            location = self._script.get(key)
            return None if location is None else _script_value(key, location, self._codec, "p" in self._flags)
        if self._in_order and key < self._last_request:
            raise KaldinatError(f"{key} was asked of {self._name} after {self._last_request}: remove the option cs")
        self._last_request = key
        while self._latest is None or self._latest[0] != key:
            if key in self._offsets:
                return self._read_again(key)
            if ("s" in self._flags and self._latest is not None and self._latest[0] > key) or not self._advance():
                return None
        return self._latest[1]

    def _advance(self) -> bool:
        """Reads the next entry into `_latest`. False at the end of the archive."""
        if (entry := next(self._entries, None)) is None:
            return False
        key, offset, value = entry
        if self._looks_ahead:
            self._rest.at_end()  # shows a failed pipe with its last entry, before the caller writes its results
        if key in self._offsets or (self._latest is not None and key == self._latest[0]):
            raise KaldinatError(f"{self._name} holds the key {key} twice: remove one")
        if "s" in self._flags and self._latest is not None and key < self._latest[0]:
            raise KaldinatError(f"{self._name} is not sorted ({key} follows {self._latest[0]}): remove the option s")
        if not self._in_order:
            self._offsets[key] = offset
        self._latest = key, value
        return True

    def _read_again(self, key: str) -> T:
        position = self._store.tell()
        self._store.seek(self._offsets[key])
        value = _read_value(self._store, self._codec, f"entry {key} of {self._name}")
        self._store.seek(position)
        return value


class TableWriter(Generic[T]):
    """Writes a Kaldi table. Its files appear when the `with` block ends without an error.

    Args:
        wspecifier: Such as "ark:out.ark" or "ark,scp:out.ark,out.scp". "" discards everything.
        codec: The kind of value, as for `read_table`.

    >>> with TableWriter("ark,t:out.txt", MATRIX) as writer:
    ...     writer.write("first", feats)
    """

    def __init__(self, wspecifier: Name | Specifier, codec: Codec[T]) -> None:
        require_type("codec", codec, Codec, "one such as kaldinat.MATRIX")
        if wspecifier == "":
            wspecifier = Specifier(None, None)
        self._table = wspecifier if isinstance(wspecifier, Specifier) else parse_wspecifier(wspecifier)
        self._codec = codec

    def __enter__(self) -> Self:
        table = self._table
        with ExitStack() as files:
            if table.script is not None:
                if table.archive is None:
                    self._locations = read_keyed(table.script)
                elif is_pipe(table.archive) or is_gzip_name(table.archive) or table.archive in ("", "-"):
                    raise KaldinatError(
                        f"A script cannot point into {table.archive}: write the archive to a plain file"
                    )
                elif re.search("[\n\r\udc80-\udcff]", str(table.archive)):
                    raise KaldinatError(f"A script cannot hold the path {str(table.archive)!a}: rename it")
                else:  # opened first, so that it appears after its archive
                    self._script = files.enter_context(open_output(table.script))
            if table.archive is not None:
                self._archive = files.enter_context(open_output(table.archive))
            self._files = files.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._files.__exit__(*error)

    def write(self, key: str, value: T) -> None:
        table = self._table
        if table.archive is None and table.script is None:
            return
        if key.split() != [key]:
            raise KaldinatError(f"{key!r} cannot be the key of a table: use a word without white space")
        binary = "t" not in table.flags
        if table.archive is not None:
            self._archive.write(key.encode() + b" ")
            if table.script is not None:
                self._script.write(b"%s %s:%d\n" % (key.encode(), os.fsencode(table.archive), self._archive.tell()))
            _write_value(self._archive, self._codec, value, binary)
            if "f" in table.flags or table.archive == "-":
                self._archive.flush()
        elif key in self._locations:
            with open_output(self._locations[key]) as stream:
                _write_value(stream, self._codec, value, binary)
        elif "p" not in table.flags:
            raise KaldinatError(f"{table.script} does not say where to write {key}: add it, or write to an archive")
