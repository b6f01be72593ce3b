"""Pronunciation lexicons: a word and its phones on each line."""

from pathlib import Path
from typing import NamedTuple

from kaldinat.errors import KaldinatError
from kaldinat.formats.text import iter_keyed

RESERVED_WORDS = ("<eps>", "#0", "<s>", "</s>")
POSITIONS = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}


class Pronunciation(NamedTuple):
    word: str
    probability: float
    phones: tuple[str, ...]


def is_phone_name(name: str) -> bool:
    return name.split() == [name] and name != "<eps>" and not name.startswith("#") and name[-2:] not in POSITIONS


def _is_probability(text: str) -> bool:
    try:
        return 0 < float(text) <= 1
    except ValueError:
        return False


def read_lexicon(path: Path) -> list[Pronunciation]:
    """As in Kaldi, a file named lexiconp has a probability after each word. Repeated lines count once."""
    weighted = path.name.startswith("lexiconp")
    entries: dict[tuple[str, tuple[str, ...]], float] = {}
    for number, word, rest in iter_keyed(path):
        where, phones = f"{path}, line {number}", rest.split()
        probability = phones.pop(0) if weighted and phones else "1"
        if word in RESERVED_WORDS:
            raise KaldinatError(f"{where}: the word {word} is reserved for graphs; remove the line")
        if not phones:
            raise KaldinatError(f"{where}: {word} has no phones; add them or remove the line")
        if not _is_probability(probability):
            raise KaldinatError(f"{where}: {probability} is no probability; give one above 0 and at most 1")
        if "." in phones[0] and _is_probability(phones[0]):
            raise KaldinatError(f"{where}: {phones[0]} looks like a probability; allow one by the name lexiconp.txt")
        if bad := [phone for phone in phones if not is_phone_name(phone)]:
            raise KaldinatError(
                f"{where}: a phone cannot be named {bad[0]}; remove comments, and marks such as #1 or _B"
            )
        entries.setdefault((word, tuple(phones)), float(probability))
    if not entries:
        raise KaldinatError(f"{path} is empty: give a lexicon, with a word and its phones on each line")
    return [Pronunciation(word, probability, phones) for (word, phones), probability in entries.items()]
