"""The values in Praat's files, which are the same in its text forms and its binary one.

Praat's manual describes them under "TextGrid file formats". Faults are ValueErrors, to which the caller adds the file.
"""

import math
import re
import struct
from typing import Protocol

BINARY_MARK = b"ooBinaryFile"
_CUT_OFF = "it is cut off"
# A quoted string, in which quotes are doubled; a comment; or any other word.
_TOKEN = re.compile(r'"(?:[^"]|"")*+"?|![^\r\n]*|[^ \t\r\n=]+')
_NUMBER = re.compile(r"([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)(%)?(?:/(\d+\.?\d*))?")


class Values(Protocol):
    def real(self) -> float: ...

    def count(self) -> int: ...

    def exists(self) -> bool: ...

    def string(self) -> str: ...

    def class_name(self) -> str: ...


class TextValues:
    """Only numbers, strings and <flags> that stand alone are values. All else is comment, such as `xmin =`."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = (token for token in _TOKEN.finditer(text) if token[0][0] in '"<+-0123456789')
        self._next = next(self._tokens, None)

    @property
    def has_more(self) -> bool:
        return self._next is not None

    def _take(self, pattern: re.Pattern[str] | str, kind: str) -> re.Match[str]:
        token, self._next = self._next, next(self._tokens, None)
        if token is None:
            raise ValueError(_CUT_OFF)
        if value := re.fullmatch(pattern, token[0]):
            return value
        line = 1 + self._text.count("\n", 0, token.start())
        raise ValueError(f"line {line} has {token[0][:20]!r} in the place of {kind}" if self._next else _CUT_OFF)

    def real(self) -> float:
        number, percent, denominator = self._take(_NUMBER, "a number with a decimal point").groups()
        return _finite(float(number) / (100 if percent else 1) / (float(denominator or 1) or math.nan))

    def count(self) -> int:
        return int(self._take(r"\+?(\d{1,10})(\.0*)?", "a count")[1])

    def exists(self) -> bool:
        return self._take("(?i)<(exists|absent)>", "<exists>")[1].lower() == "exists"

    def string(self) -> str:
        return self._take(r'"((?:[^"]|"")*+)"', "a text in quotes")[1].replace('""', '"')

    class_name = string


class BinaryValues:
    """Big-endian, from after BINARY_MARK."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = len(BINARY_MARK)

    def _take(self, size: int) -> bytes:
        self._position += size
        if self._position > len(self._data):
            raise ValueError(_CUT_OFF)
        return self._data[self._position - size : self._position]

    def real(self) -> float:
        return _finite(struct.unpack(">d", self._take(8))[0])

    def count(self) -> int:
        return int.from_bytes(self._take(4))

    def exists(self) -> bool:
        return self._take(1) != b"\0"

    def string(self) -> str:
        return self._characters(2)

    def class_name(self) -> str:
        return self._characters(1)

    def _characters(self, length_size: int) -> str:
        """A length and as many bytes; or the greatest length, and then the number of characters and their UTF-16."""
        length = self._take(length_size)
        if length != b"\xff" * length_size:
            return self._take(int.from_bytes(length)).decode("latin-1")
        units = bytearray()
        for _ in range(int.from_bytes(self._take(length_size))):
            units += self._take(2)
            if 0xD8 <= units[-2] < 0xDC:  # the first of a surrogate pair
                units += self._take(2)
        return units.decode("utf-16-be")


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError("a time is undefined")
    return value
