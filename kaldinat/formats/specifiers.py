"""What rspecifiers and wspecifiers say."""

from dataclasses import dataclass
from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.formats.streams import Name

_READ_FLAGS = frozenset({"b", "t", "o", "no", "p", "np", "s", "ns", "cs", "ncs", "bg"})
_WRITE_FLAGS = frozenset({"b", "t", "f", "nf", "p"})


@dataclass(frozen=True)
class Specifier:
    archive: Name | None
    script: Name | None
    flags: frozenset[str] = frozenset()


def _parse(specifier: Name, allowed: frozenset[str], layouts: list[list[str]]) -> Specifier | None:
    """None unless its words, less the `allowed` flags, are one of the `layouts`, such as ["ark", "scp"]."""
    if isinstance(specifier, Path):
        return Specifier(None, specifier) if specifier.suffix == ".scp" else Specifier(specifier, None)
    prefix, colon, target = specifier.partition(":")
    words = [word.strip() for word in prefix.split(",")]
    kinds = [word for word in words if word not in allowed]
    names = target.split(",", max(len(kinds) - 1, 0))
    if not colon or kinds not in layouts or len(names) != len(kinds):
        return None
    named = dict(zip(kinds, names, strict=True))
    return Specifier(named.get("ark"), named.get("scp"), allowed.intersection(words))


def is_rspecifier(text: str) -> bool:
    return _parse(text, _READ_FLAGS, [["ark"], ["scp"]]) is not None


def parse_rspecifier(specifier: Name) -> Specifier:
    if parsed := _parse(specifier, _READ_FLAGS, [["ark"], ["scp"]]):
        return parsed
    raise KaldinatError(f"{specifier!r} is not an rspecifier: write ark:FILE or scp:FILE, as in ark,s,cs:-")


def parse_wspecifier(specifier: Name) -> Specifier:
    if parsed := _parse(specifier, _WRITE_FLAGS, [["ark"], ["scp"], ["ark", "scp"]]):
        return parsed
    raise KaldinatError(f"{specifier!r} is not a wspecifier: write ark:FILE, ark,t:FILE or ark,scp:FILE,FILE")
