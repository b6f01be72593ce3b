"""Decodes transcripts, which come from any editor of any age."""

import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from kaldinat.errors import UtteranceError
from kaldinat.formats.text import WIDE_ENCODINGS
from kaldinat.log import logger

Rating = Callable[[str], float]  # higher for a text that reads better

# On a tie the first is taken. Windows-1252 has all the letters of Latin-1, which Praat falls back on.
_LEGACY = (
    *("windows-1252", "windows-1250", "windows-1251", "windows-1253", "windows-1254", "windows-1255", "windows-1256"),
    *("windows-1257", "windows-1258", "cp874", "macintosh", "mac-cyrillic", "iso-8859-2", "iso-8859-5", "iso-8859-7"),
    *("iso-8859-15", "koi8-u", "cp850", "cp866", "cp932", "euc-jp", "gb18030", "big5", "cp949", "latin-1"),
)
_SAMPLE = 20_000  # characters that are rated


def decoded(data: bytes, path: Path, rating: Rating | None = None) -> str:
    """Unicode, or else the old encoding that is rated best. Lines end in a line feed."""
    encoding = next((name for mark, name in WIDE_ENCODINGS.items() if data.startswith(mark)), _unmarked(data))
    try:
        text = data.decode(encoding)
    except UnicodeError:
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8):
            raise UtteranceError(f"{path} is cut off, or is not all {encoding}: save it again as UTF-8") from None
        text = _legacy(data, path, rating or (lambda text: 0))
    if "\0" in text.rstrip("\0") or text.startswith("{\\rtf"):
        raise UtteranceError(f"{path} is not plain text: save it as plain text in UTF-8")
    return re.sub("\r\n?", "\n", text.removeprefix("\ufeff"))


def _unmarked(data: bytes) -> str:
    """In UTF-16, spaces and Latin letters leave a zero in every other byte."""
    even, odd = (data.rstrip(b"\0")[first::2].count(0) for first in (0, 1))
    return "utf-16-le" if odd > 4 * even else "utf-16-be" if even > 4 * odd else "utf-8"


def _legacy(data: bytes, path: Path, rating: Rating) -> str:
    telling = b"\n".join(line for line in data.splitlines() if not line.isascii())
    ratings = {}
    for encoding in _LEGACY:
        with suppress(UnicodeError):
            ratings[encoding] = rating(telling.decode(encoding)[:_SAMPLE])
    best = max(ratings, key=ratings.__getitem__)
    logger.warning("%s is not UTF-8, and is read as %s. If its words come out wrong, save it as UTF-8", path, best)
    return data.decode(best)
