"""Pronunciations without a dictionary: a word's letters, or what eSpeak NG makes of them."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from kaldinat.corpus.espeak import phonemiser
from kaldinat.recordings.pronunciation.g2p import Phones, Variants

LETTERS = "letters"
_SHORT_WORD = 3  # letters
_HANGUL = re.compile("[\uac00-\ud7a3]+")  # its syllables are made of letters
_LETTER = re.compile(".[\u0300-\u036f]*")


def by_letters(word: str) -> Variants:
    spelling = _HANGUL.sub(lambda syllables: unicodedata.normalize("NFD", syllables[0]), word)
    letters = tuple(each for each in _LETTER.findall(spelling) if unicodedata.category(each[0])[0] in "LM")
    return {letters: 1.0} if letters and not any(map(str.isdecimal, word)) else {}


def by_espeak(words: Sequence[str], voice: str) -> list[Variants]:
    """A short word also gets the form that it has before another, as alone it may be stressed, or spelled out."""
    variants = []
    with phonemiser(voice) as phonemes:
        for word in words:
            alone = phonemes(word)
            twice = phonemes(f"{word} {word}") if len(word) <= _SHORT_WORD and len(alone) == 1 else []
            forms = [*twice[: len(twice) == 2], tuple(phone for part in alone for phone in part)]
            variants.append(dict.fromkeys(filter(None, forms), 1.0))
    return variants


def nearest_phones(phones: Phones, inventory: Collection[str]) -> Phones:
    """A phone that a model's training never met gives way to its longest parts that it did, or to a variant of it."""
    nearest: list[str] = []
    for phone in phones:
        pattern = "|".join(map(re.escape, sorted((each for each in inventory if each in phone), key=len)[::-1]))
        base = unicodedata.normalize("NFD", phone)[0]
        nearest += re.findall(pattern, phone) if pattern else sorted(each for each in inventory if each[0] == base)[:1]
    return tuple(nearest)
