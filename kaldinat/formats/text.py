"""Every text file is decoded here: byte-order marks, any line ends, blank lines and stray white space."""

import codecs
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count

from kaldinat.errors import KaldinatError
from kaldinat.formats.streams import Input, Name, Source, describe, open_input, write_text

MAX_LINE = 1 << 24
NOT_TEXT = re.compile("[\0\x1b\udc80-\udcff]")  # binary data, terminal codes, bytes that are not UTF-8
WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")  # marks inside joined files, zero-width spaces, DOS's end of file
_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{1,10}")

OnFault = Callable[[str], None]


def refuse(message: str) -> None:
    """The default OnFault. `kaldinat check` passes one that collects the messages."""
    raise KaldinatError(message)


def as_utf8(stream: Input, name: Name) -> Input:
    """The stream itself, unless a byte-order mark says that it is UTF-16 or UTF-32 text."""
    start = stream.peek(4)
    encoding = next((encoding for mark, encoding in WIDE_ENCODINGS.items() if start.startswith(mark)), None)
    if encoding is None:
        return stream
    text = io.TextIOWrapper(stream, encoding)

    def read(size: int) -> bytes:
        try:
            return text.read(size // 4).encode()
        except UnicodeError:
            raise KaldinatError(f"{describe(name)} is cut off or is not {encoding} text: save it as UTF-8") from None

    return Input(Source(read))


def iter_lines(name: Name, any_bytes: bool = False) -> Iterator[str]:
    """Each line without its end, blank ones too. With `any_bytes` it comes as it is, even if it is not UTF-8."""
    with open_input(name) as stream:
        text = io.TextIOWrapper(as_utf8(stream, name), "utf-8", "surrogateescape")
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE), ""), 1):
            if len(line) == MAX_LINE:
                raise KaldinatError(f"{describe(name)}, line {number}: too long for a text file; check the file's name")
            if not any_bytes and NOT_TEXT.search(line):
                raise KaldinatError(
                    f"{describe(name)}, line {number}: not plain UTF-8 text; check that it is the right file, "
                    "and save it as UTF-8, or give its encoding to iconv, as in: iconv -f WINDOWS-1252 -t UTF-8"
                )
            yield line.rstrip("\n") if any_bytes else _INVISIBLE.sub("", line.rstrip("\n"))


def read_lines(name: Name) -> list[str]:
    return list(iter_lines(name))


def iter_keyed(name: Name) -> Iterator[tuple[int, str, str]]:
    """The number, the first word and the rest of each line that is not blank."""
    for number, line in enumerate(iter_lines(name), 1):
        if fields := line.split(None, 1):
            yield number, fields[0], fields[1].rstrip() if len(fields) > 1 else ""


def read_keyed(name: Name, on_fault: OnFault = refuse) -> dict[str, str]:
    """First word to rest of line. A line may be repeated, but a key may not have two values."""
    values: dict[str, str] = {}
    for number, key, value in iter_keyed(name):
        if values.setdefault(key, value) != value and values[key].split() != value.split():
            on_fault(f"{describe(name)}, line {number}: the id {key} is a duplicate with another value; remove one")
    return values


def write_keyed(name: Name, values: Mapping[str, str]) -> None:
    """Sorted by key, as Kaldi's scripts require."""
    write_text(name, "".join(f"{key} {value}".rstrip() + "\n" for key, value in sorted(values.items())))


def whole_number(text: str, where: str) -> int:
    if not _WHOLE_NUMBER.fullmatch(text) or abs(int(text)) >= 2**31:
        raise KaldinatError(f"{where}: expected a whole number but found {text[:40]!r}; correct it")
    return int(text)


def read_symbols(name: Name) -> dict[str, int]:
    """A symbol table such as words.txt."""
    ids: dict[str, int] = {}
    symbols: dict[int, str] = {}
    for number, symbol, text in iter_keyed(name):
        where = f"{describe(name)}, line {number}"
        value = whole_number(text, f"{where} (a symbol and its number)")
        if value < 0 or ids.setdefault(symbol, value) != value or symbols.setdefault(value, symbol) != symbol:
            raise KaldinatError(f"{where}: give {symbol} one number of its own, from 0 up")
    return ids


def read_ints(name: Name) -> list[int]:
    """The numbers of a .int or .csl file."""
    return [
        whole_number(word, f"{describe(name)}, line {number}")
        for number, line in enumerate(iter_lines(name), 1)
        for word in line.replace(":", " ").split()
    ]


def composed(word: str) -> str:
    """Unicode's form NFC. macOS and some keyboards give an accent as a character of its own."""
    return unicodedata.normalize("NFC", word)


def distinct(names: Sequence[str]) -> list[str]:
    """A name that has come before gets _2, _3 and so on."""
    taken = set(names)
    chosen: dict[str, None] = {}
    for name in names:
        others = (other for number in count(2) if (other := f"{name}_{number}") not in taken and other not in chosen)
        chosen[next(others) if name in chosen else name] = None
    return list(chosen)
