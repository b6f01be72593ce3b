"""Pronunciation lexicons: Kaldi's, and those of CMUdict, Sphinx, HTK and Montreal Forced Aligner (MFA)."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import NamedTuple

from kaldinat.errors import KaldinatError
from kaldinat.formats.spreadsheet import read_rows
from kaldinat.formats.text import OnFault, composed, iter_lines, refuse

RESERVED_WORDS = ("<eps>", "#0", "<s>", "</s>")
POSITIONS = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_HEADINGS = ("#", "word", "words", "grapheme", "graphemes", "orthography", "spelling")
_HTK_PAUSES = ("sp", "sil")


class Pronunciation(NamedTuple):
    word: str
    probability: float
    phones: tuple[str, ...]


@dataclass(frozen=True)
class Pauses:
    """How likely silence is around words, as in Kaldi's lexiconp_silprob.txt and silprob.txt."""

    after_word: float = 0.5
    at_start: float = 0.5
    # Factors on a word, or on the end of the utterance, by what comes before it.
    after_silence: float = 1.0
    after_speech: float = 1.0

    def __post_init__(self) -> None:
        if not (0 <= self.after_word <= 1 and 0 <= self.at_start <= 1 and self.after_silence >= 0 <= self.after_speech):
            raise ValueError("a probability of silence is out of range")


def is_phone_name(name: str) -> bool:
    return name.split() == [name] and name != "<eps>" and not name.startswith("#") and name[-2:] not in POSITIONS


def without_variant(word: str) -> str:
    """CMUdict and Sphinx write a second pronunciation of `word` as `word(2)`."""
    return re.sub(r"(?<=.)\(\d+\)$", "", word)


def _count_numbers(fields: list[str], weighted: bool, as_mfa: bool) -> int:
    """Before the phones there may be one, or four with those of silence, or for MFA any up to four."""
    numbers = list(takewhile(_NUMBER.fullmatch, fields))
    if len(numbers) >= 4 and "." in "".join(numbers[1:4]):
        return 4
    fractions = list(takewhile(lambda number: number == "1" or "." in number, numbers))
    if fractions and as_mfa:
        return min(len(fractions), 4)
    first = numbers[0] if numbers else ""
    return int("." in first or (weighted and first in ("0", "1")) or "e" in first.lower())


def _has_numeric_phone(fields: list[str]) -> bool:
    phones = list(dropwhile(_NUMBER.fullmatch, fields)) or fields[-1:]
    return any(map(str.isdigit, phones))


def _read_fields(path: Path, on_fault: OnFault) -> list[tuple[str, str, list[str]]]:
    """Each entry's place, word and other fields, without comments."""
    rows = [(number, cells) for number, cells in read_rows(path) if not re.match(r";;;|;;\s|##+\s", cells[0])]
    in_columns = 2 * sum(len(cells) > 1 and " " not in cells[0] for _, cells in rows) > len(rows)
    entries = []
    for number, cells in rows:
        where = f"{path}, line {number}"
        word, *fields = " ".join(cells).split()
        is_phrase = in_columns and len(cells) > 1 and cells[0] != word and not _NUMBER.fullmatch(fields[0])
        if is_phrase and not cells[1].startswith("#"):
            on_fault(f"{where}: the word {cells[0]!r} has a space; join its parts with _, or remove it")
            continue
        fields = list(takewhile(lambda field: field != "#", fields))
        if len(fields) > 1 and re.fullmatch(r"\[.*\]", fields[0]):  # HTK's output symbol
            del fields[0]
        entries.append((where, re.sub(r"""^\\(?=['"])""", "", word), fields))
    uses = Counter(field for _, word, fields in entries for field in set(fields))
    return [  # a header or a comment gives itself away by phones that no word has
        (where, word, fields)
        for where, word, fields in entries
        if not (word.lower() in _HEADINGS and len(entries) > 1 and all(uses[each] == 1 for each in fields))
        or not any(len(each) > 4 for each in fields)
    ]


def read_lexicon(path: Path) -> list[Pronunciation]:
    return list(read_lexicon_with_pauses(path))


def read_lexicon_with_pauses(path: Path, on_fault: OnFault = refuse) -> dict[Pronunciation, Pauses | None]:
    """Repeated lines count once, and a word or a phone keeps the Unicode form in which it first appears.

    If `on_fault` returns, it reads as MFA does: a faulty line is left out, and a probability is brought into range.
    """
    rows = _read_fields(path, on_fault)
    forms: dict[str, str] = {}
    firsts = [fields[0] for _, _, fields in rows if fields and _NUMBER.fullmatch(fields[0])]
    is_lexiconp = path.name.startswith("lexiconp")
    weighted = is_lexiconp or any("." in first for first in firsts)
    as_mfa = on_fault is not refuse and not any(_has_numeric_phone(fields) for _, _, fields in rows)
    words = {word for _, word, _ in rows}
    # HTK's dictionaries end each word in its optional pause, which the graph adds here.
    ends_in_pause = 2 * sum(len(fields) > 1 and fields[-1] in _HTK_PAUSES for _, _, fields in rows) > len(rows)
    entries: dict[tuple[str, tuple[str, ...]], tuple[float, Pauses | None]] = {}
    for where, word, fields in rows:
        count = _count_numbers(fields, weighted, as_mfa)
        probability, *silences = map(float, fields[:count] or ["1"])
        phones = fields[count:]
        if word in ("<s>", "</s>", "<eps>"):  # Sphinx, HTK and MFA list these as silence
            continue
        if fault := _fault_of(word, phones):
            on_fault(f"{where}: {fault}")
            continue
        if not 0 < probability <= 1 or (is_lexiconp and not count and (not firsts or phones[0].isdigit())):
            on_fault(f"{where}: {fields[0]} is no probability; give one above 0 and at most 1")
            probability = min(max(probability, 0.01), 1)
        pauses = None
        if silences:
            with suppress(ValueError):
                pauses = Pauses(silences[0], 0.5, *silences[1:])
        if ends_in_pause and len(phones) > 1 and phones[-1] in _HTK_PAUSES:
            del phones[-1]
        word = without_variant(word) if without_variant(word) in words else word
        word, *phones = (forms.setdefault(composed(name), name) for name in (word, *phones))
        entries.setdefault((word, tuple(phones)), (probability, pauses))
    if not entries:
        raise KaldinatError(f"{path} is empty: give a lexicon, with a word and its phones on each line")
    return {Pronunciation(word, weight, phones): pauses for (word, phones), (weight, pauses) in entries.items()}


def _fault_of(word: str, phones: list[str]) -> str:
    if word in RESERVED_WORDS:
        return f"the word {word} is reserved for graphs; remove the line"
    if not phones:
        return f"{word} has no phones; add them or remove the line"
    if bad := [phone for phone in phones if not is_phone_name(phone) or re.fullmatch(r"\d+[.,]\d+", phone)]:
        return (
            f"a phone cannot be named {bad[0]}; remove marks such as #1 or _B, "
            "and give one number or four before the phones, with decimal points"
        )
    return ""


def lexicon_text(entries: Iterable[Pronunciation], with_probabilities: bool) -> str:
    return "".join(
        f"{word}\t" + f"{probability:.6f}\t" * with_probabilities + " ".join(phones) + "\n"
        for word, probability, phones in entries
    )


def with_positions(phones: tuple[str, ...]) -> tuple[str, ...]:
    marks = ["_B", *["_I"] * (len(phones) - 2), "_E"] if len(phones) > 1 else ["_S"]
    return tuple(phone + mark for phone, mark in zip(phones, marks, strict=True))


def without_position(phone: str) -> str:
    return phone[:-2] if phone[-2:] in POSITIONS else phone


def read_align_lexicon(path: Path) -> list[Pronunciation]:
    """Kaldi's phones/align_lexicon.txt, which has each word twice."""
    rows = [fields for line in iter_lines(path) if len(fields := line.split()) > 2 and fields[0] != "<eps>"]
    return [Pronunciation(word, 1.0, tuple(map(without_position, phones))) for word, _, *phones in rows]
