"""What an accumulator file holds."""

import hashlib
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.errors import KaldinatError

Stats = TypeVar("Stats")


def fingerprint(*values: Any) -> str:
    """A short digest of arrays, and of lists and dataclasses of them, in single precision.

    Fields with compare=False are left out: they are derived, and may round differently on another machine.
    """
    digest = hashlib.sha1(usedforsecurity=False)
    for value in values:
        if is_dataclass(value):
            value = [getattr(value, field.name) for field in fields(value) if field.compare]
        if isinstance(value, list | tuple):
            digest.update(fingerprint(*value).encode())
        elif value is not None:
            digest.update(np.ascontiguousarray(value, "<f4").tobytes())
    return digest.hexdigest()[:16]


@dataclass(frozen=True)
class Origin:
    """What statistics were gathered with, as one word each. Kaldi's own files leave the model unknown ("")."""

    model: str = ""
    front_end: str = "none"
    compensation: str = "none"

    def require_same(self, other: "Origin", what: str) -> None:
        """`what` names the other's file. An unknown model agrees with any."""
        for field in reversed(fields(self)):
            mine, theirs = getattr(self, field.name), getattr(other, field.name)
            if mine and theirs and mine != theirs:
                raise KaldinatError(
                    f"{what} was made with another {field.name.replace('_', ' ')} ({theirs}, not {mine}): "
                    "accumulate again with the same model and options throughout"
                )


@dataclass(eq=False)
class Accumulator(Generic[Stats]):
    """`stats` is a dataclass whose float arrays add, and whose other fields must agree."""

    transition_counts: Floats  # by transition id
    stats: Stats
    origin: Origin
    loglike: float = 0.0
    frames: float = 0.0

    def add(self, other: "Accumulator[Stats]", name: str) -> None:
        """`name` says where `other` came from."""
        self.origin.require_same(other.origin, name)
        pairs = list(zip(self._parts(), other._parts(), strict=False))
        if type(self.stats) is not type(other.stats) or not all(_can_add(*pair) for pair in pairs):
            raise KaldinatError(f"{name} has statistics of other sizes: accumulate again with one model throughout")
        for total, part in pairs:
            if _is_summed(total):
                total += part
        self.origin = self.origin if self.origin.model else other.origin
        self.loglike += other.loglike
        self.frames += other.frames

    def _parts(self) -> list[Any]:
        return [self.transition_counts, *vars(self.stats).values()]


def _is_summed(part: Any) -> bool:
    return isinstance(part, np.ndarray) and part.dtype.kind == "f"


def _can_add(mine: Any, theirs: Any) -> bool:
    return _is_summed(theirs) and mine.shape == theirs.shape if _is_summed(mine) else np.array_equal(mine, theirs)
