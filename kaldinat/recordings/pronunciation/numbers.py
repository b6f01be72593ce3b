"""The ways in which a number may be read aloud, by the rules of Unicode's CLDR."""

import re
from collections.abc import Container, Iterator
from contextlib import suppress
from decimal import Decimal
from functools import cached_property
from itertools import islice, product
from math import prod

from unicode_rbnf import RbnfEngine
from unicode_rbnf.engine import RbnfError

Readings = dict[str, float]  # each text with its weight, the likeliest first

_MOST_DIGITS = 12  # more are read one by one
_MOST_READINGS = 24
_INFLECTED = 0.5
_UNLIKELY = 0.1
_SMALL_NUMBERS = range(11)
_LEAST_KNOWN = 6  # of those, for a dictionary to be of a language
_GROUPED = re.compile(r"\d{1,3}([.,'])\d{3}(\1\d{3})*")


def has_digits(word: str) -> bool:
    return any(map(str.isdecimal, word))


def number_language(code: str) -> str:
    """CLDR's name for a code such as pt-br, or "" if it has no rules."""
    supported = {name.lower(): name for name in RbnfEngine.get_supported_languages()}
    code = code.lower().replace("-", "_")
    language = code.partition("_")[0]
    return supported.get(code) or supported.get({"nb": "no", "cmn": "zh"}.get(language, language), "")


def language_of(words: Container[str]) -> str:
    """That whose small numbers are among these words, or ""."""
    counts = {}
    for language in RbnfEngine.get_supported_languages():
        numbers = Numbers(language)
        counts[language] = sum(next(iter(numbers.readings(str(n))), "") in words for n in _SMALL_NUMBERS)
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] >= _LEAST_KNOWN else ""


class Numbers:
    def __init__(self, language: str) -> None:
        self._engine = RbnfEngine.for_language(language)

    def readings(self, word: str) -> Readings:
        """Of a word with digits, such as 1984, 21st, 3.5, 10:30 or mp3."""
        found: Readings = {}
        for text, weight in self._all_readings(word):
            found[text] = max(weight, found.get(text, 0))
        return dict(sorted(found.items(), key=lambda each: -each[1])[:_MOST_READINGS])

    def _all_readings(self, word: str) -> Iterator[tuple[str, float]]:
        if word.isdecimal():
            yield from self._of_digits(word)
            return
        if _GROUPED.fullmatch(word):
            yield from self._of_digits(re.sub(r"\D", "", word))
        if decimal := re.fullmatch(r"(\d{1,12})[.,](\d{1,6})", word):
            yield from ((text, _INFLECTED) for text in self._spelled(Decimal(".".join(decimal.groups())), "cardinal"))
        if inflected := re.fullmatch(r"(\d{1,12})[-.']?([^\W\d_]{1,4})", word):
            forms = (text for kind in ("ordinal", "cardinal") for text in self._spelled(int(inflected[1]), kind))
            yield from ((text, 1.0) for text in forms if text.endswith(inflected[2]))
        parts = [
            list(self.readings(part).items())[:3] if part.isdecimal() else [(part, 1.0)]
            for part in re.findall(r"\d+|[^\W\d_]+|[^\w.,:/'-]", word)
        ]
        for choice in islice(product(*parts), _MOST_READINGS):
            yield " ".join(text for text, _ in choice), _INFLECTED * prod(weight for _, weight in choice)

    def _of_digits(self, digits: str) -> Iterator[tuple[str, float]]:
        if len(digits) <= _MOST_DIGITS:
            number = int(digits)
            yield from ((text, 1.0) for text in self._spelled(number, "numbering")[: 1 if number < 100 else 3])
            yield from ((text, _INFLECTED) for text in self._spelled(number, "cardinal"))
        if len(digits) > 1:
            names = (self._spelled(int(digit), "numbering")[:1] or [digit] for digit in digits)
            yield " ".join(name for (name,) in names), 1.0 if int(digits[0]) == 0 else _INFLECTED
        if len(digits) <= 2:  # days and kings are written without an ending
            yield from ((text, _UNLIKELY) for text in self._spelled(int(digits), "ordinal")[:4])

    def _spelled(self, number: int | Decimal, kind: str) -> list[str]:
        """In each gender and case. Of the kind "numbering", the plain one comes first, and then a year's."""
        texts = []
        for rules in self._rule_sets:
            if rules.startswith(f"spellout-{kind}"):
                with suppress(RbnfError, ValueError, RecursionError):  # some rules cover only some numbers
                    texts.append(self._engine.format_number(number, ruleset_names=[rules]).text.lower())
        return [text for text in dict.fromkeys(texts) if text and not has_digits(text)]

    @cached_property
    def _rule_sets(self) -> list[str]:
        return sorted((name for name, rules in self._engine.rulesets.items() if not rules.is_private), key=len)
