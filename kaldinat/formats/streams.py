"""Kaldi's extended file names: files, `-`, pipes and `file:offset`. A Path is always a plain file."""

import gzip
import io
import os
import shutil
import signal
import subprocess
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, cast

from kaldinat.errors import KaldinatError
from kaldinat.options import require_type

Name = str | Path
Input = io.BufferedReader
Output = io.BufferedWriter

_GZIP_MAGIC = b"\x1f\x8b\x08"
_TABLE_PREFIXES = ("ark:", "scp:", "ark,", "scp,")
_BLOCK = 1 << 16
_FILE_BUFFER = 1 << 13  # small on every file system, as each peek copies the buffer
_READER_LEFT = 128 + signal.SIGPIPE  # the status of `cat x | head`, which is no failure


class _Counting(io.RawIOBase):
    """A stream that cannot seek, but knows how many bytes have passed."""

    _position = 0

    def tell(self) -> int:
        return self._position


class Source(_Counting):
    """A forward-only stream over a function that returns up to n bytes."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._read(len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


class _Sink(_Counting):
    """Names the file when a write fails."""

    def __init__(self, target: Any, name: Name) -> None:
        self._target = target
        self._name = name

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        with _explained_write(self._name):
            count: int = self._target.write(data)
        self._position += count
        return count


def describe(name: Name) -> str:
    """The name as messages show it."""
    return "the standard stream (-)" if name in ("", "-") else str(name)


def is_pipe(name: Name) -> bool:
    return isinstance(name, str) and (name.rstrip().endswith("|") or name.lstrip().startswith("|"))


def open_input(name: Name) -> AbstractContextManager[Input]:
    """Gzipped files are unpacked. A failed pipe raises when its end is read."""
    require_type("A file's name", name, (str, os.PathLike), "a string or a Path")
    if isinstance(name, Path):
        return _file_input(name, 0)
    name = name.strip()
    if name in ("", "-"):
        return Input(Source(cast(Input, sys.stdin.buffer).read1))
    if name.startswith("|"):
        raise KaldinatError(f"Cannot read {name!r}, which is an output pipe: put the | after the command")
    if name.endswith("|"):
        return _pipe_input(name[:-1])
    path, _, offset = name.rpartition(":")
    if path and offset.isascii() and offset.isdigit() and len(offset) < 19:
        return _file_input(path, int(offset))
    return _file_input(name, 0)


@contextmanager
def _file_input(path: Name, offset: int) -> Iterator[Input]:
    try:
        stream: Input = Input(io.FileIO(os.fspath(path)), _FILE_BUFFER)
    except (OSError, ValueError) as error:
        remedy = "check the name, and the directory that you run from"
        if str(path).startswith(_TABLE_PREFIXES):
            remedy = "a file name is expected here, not a table; check the order of the arguments"
        raise KaldinatError(f"Cannot read {path}: {getattr(error, 'strerror', error)}; {remedy}") from None
    with stream:
        if offset:
            if offset >= os.fstat(stream.fileno()).st_size:
                raise KaldinatError(f"{path} ends before byte {offset}: it is cut off or was replaced; make it again")
            stream.seek(offset)
        elif stream.peek(1).startswith(_GZIP_MAGIC):
            yield _gunzipped(stream, path)
            return
        elif is_gzip_name(path) and not stream.peek(1):
            raise KaldinatError(f"{path} is empty, so the job that wrote it did not finish: make it again")
        yield stream if offset or stream.seekable() else Input(Source(stream.read1))  # so that `tell` works


def _gunzipped(stream: Input, name: Name) -> Input:
    unpacked = gzip.GzipFile(fileobj=stream)

    def read(count: int) -> bytes:
        try:
            return unpacked.read1(count)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise KaldinatError(f"{name} is cut off or damaged ({error}): make it again") from None

    return Input(Source(read))


def _shell(command: str, **options: Any) -> "subprocess.Popen[bytes]":
    """With pipefail, a failure anywhere in a pipeline counts."""
    if "\0" in command:
        raise KaldinatError(f"The pipe {command!r} holds a zero byte: correct it")
    shell = ["bash", "-o", "pipefail"] if shutil.which("bash") else ["sh"]
    return subprocess.Popen([*shell, "-c", command], bufsize=0, **options)


def _pipe_failure(command: str, status: int) -> KaldinatError:
    return KaldinatError(f"The pipe `{command.strip()}` failed with status {status}: run it alone to see why")


@contextmanager
def _pipe_input(command: str) -> Iterator[Input]:
    with _shell(command, stdout=subprocess.PIPE) as process:

        def read(count: int) -> bytes:
            assert process.stdout is not None
            data = process.stdout.read(count)
            if not data and process.wait() not in (0, _READER_LEFT):
                raise _pipe_failure(command, process.returncode)
            return data

        stream: Input = Input(Source(read))
        try:
            yield stream
            stream.read(_BLOCK)  # reaches the end, and so the status, unless the caller wanted only a part
        finally:
            process.terminate()


@contextmanager
def open_output(name: Name) -> Iterator[Output]:
    """A file appears only when the block ends without an error. One whose name ends in .gz is gzipped."""
    require_type("A file's name", name, (str, os.PathLike), "a string or a Path")
    with (
        _destination(name) as target,
        _gzipped(target, name) if is_gzip_name(name) else nullcontext(target) as encoded,
        _buffered(encoded, name) as stream,
    ):
        yield stream


@contextmanager
def _gzipped(target: Any, name: Name) -> Iterator[gzip.GzipFile]:
    # Level 3 is twice as quick as gzip's default; no time stamp, so that results repeat.
    packed = gzip.GzipFile("", "wb", 3, target, mtime=0)
    try:
        yield packed
    except BaseException:
        with suppress(OSError):
            packed.close()
        raise
    with _explained_write(name):
        packed.close()


def is_gzip_name(name: Name) -> bool:
    return str(name).endswith(".gz") and not is_pipe(name)


@contextmanager
def _buffered(target: Any, name: Name) -> Iterator[Output]:
    with _Sink(target, name) as sink:  # closed first, so that after an error what is still buffered is dropped
        stream: Output = Output(sink, _BLOCK)
        yield stream
        stream.flush()


@contextmanager
def _explained_write(name: Name) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise KaldinatError(f"Cannot write to {describe(name)}: the pipe's reader stopped; see its message") from None
    except OSError as error:
        missing = isinstance(error, FileNotFoundError)
        remedy = "create its directory" if missing else "check the path, its permissions and the free space"
        raise KaldinatError(f"Cannot write {describe(name)}: {error.strerror}; {remedy}") from None


def _destination(name: Name) -> AbstractContextManager[Any]:
    if isinstance(name, str):
        name = name.strip()
        if name in ("", "-"):
            sys.stdout.flush()
            return nullcontext(getattr(sys.stdout.buffer, "raw", sys.stdout.buffer))
        if name.startswith("|"):
            return _pipe_output(name[1:])
        if name.endswith("|"):
            raise KaldinatError(f"Cannot write to {name!r}, which is an input pipe: put the | before the command")
        if name.startswith(_TABLE_PREFIXES):
            raise KaldinatError(f"Cannot write {name}: a file name is expected here; check the order of the arguments")
    if str(name).startswith(("/dev/std", "/dev/fd/")) or (os.path.exists(name) and not os.path.isfile(name)):
        with _explained_write(name):
            return open(name, "wb", buffering=0)
    # Kaldi's programs write through a link; a step replaces the link, so another experiment's file is safe.
    return _atomic_file(name if isinstance(name, Path) else Path(os.path.realpath(name)), name)


@contextmanager
def _pipe_output(command: str) -> Iterator[Any]:
    with _shell(command, stdin=subprocess.PIPE, process_group=0) as process:
        try:
            yield process.stdin
        except BaseException:
            # Otherwise `| gzip >file` would close a part of the output as if it were whole.
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            raise
    if process.returncode:
        raise _pipe_failure(command, process.returncode)


@contextmanager
def _atomic_file(path: Path, name: Name) -> Iterator[Any]:
    partial = path.with_name(f".{path.name[:48]}.{os.urandom(4).hex()}.partial")
    try:
        with _explained_write(name):
            file = open(partial, "xb", buffering=0)  # noqa: SIM115
        with file:
            yield file
            with _explained_write(name):
                file.close()  # network file systems report a full disk here
                os.replace(partial, path)
    finally:
        with suppress(OSError):  # it is gone if all went well
            partial.unlink()


def write_text(name: Name, text: str) -> None:
    with open_output(name) as stream:
        stream.write(text.encode(errors="surrogateescape"))


def copy_file(source: Path, destination: Path) -> None:
    """Byte for byte; the copy appears whole or not at all."""
    with open(source, "rb") as original, _destination(destination) as target, _buffered(target, destination) as copy:
        shutil.copyfileobj(original, copy)
