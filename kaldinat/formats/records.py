"""Small JSON files of our own, which say how a directory was made."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kaldinat.errors import KaldinatError
from kaldinat.formats.streams import write_text
from kaldinat.formats.text import read_lines

VERSION = 1


def to_json(value: object, indent: int | None = None) -> str:
    """Options classes become objects, and paths strings."""
    return json.dumps(value, indent=indent, default=_plain)


def _plain(value: Any) -> object:
    return dataclasses.asdict(value) if dataclasses.is_dataclass(type(value)) else str(value)


def write_record(path: Path, fields: Mapping[str, object], indent: int | None = 2) -> None:
    write_text(path, to_json({"version": VERSION, **fields}, indent) + "\n")


def read_record(path: Path) -> dict[str, Any]:
    """The fields, without the version."""
    try:
        fields = dict(json.loads("\n".join(read_lines(path))))
        version = fields.pop("version")
    except (ValueError, TypeError, KeyError) as error:
        raise KaldinatError(f"{path} is damaged ({error!r}): run the step that wrote it again") from None
    if not isinstance(version, int):
        raise KaldinatError(f"{path} has the version {version!r}: write it as a whole number, without quotes")
    if version != VERSION:
        raise KaldinatError(f"{path} has format version {version}: read it with a newer kaldinat")
    return fields
