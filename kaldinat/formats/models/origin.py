"""The version and the origin of statistics, in accumulator files of every kind."""

from kaldinat.formats.wire import Reader, Writer
from kaldinat.models.accumulator import Origin

VERSION = 1


def read_origin(reader: Reader) -> Origin:
    if (version := reader.after("<KaldinatVersion>").int32()) != VERSION:
        raise reader.error(f"it has format version {version}, which needs a newer kaldinat than this one")
    reader.expect("<Origin>")
    return Origin(reader.token(), reader.token(), reader.token())


def write_origin(writer: Writer, origin: Origin) -> None:
    writer.after("<KaldinatVersion>").int32(VERSION)
    writer.token(f"<Origin> {origin.model} {origin.front_end} {origin.compensation}")
    writer.newline()
