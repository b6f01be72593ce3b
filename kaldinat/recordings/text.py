"""From a transcript as it was typed to the words that were spoken, as a dictionary spells them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import groupby

_SAME_SIGNS = str.maketrans(dict.fromkeys("\u2019\u2018\u02bc\u00b4\u2032", "'") | dict.fromkeys("\u2010\u2011", "-"))
# Controls, soft hyphens, marks of direction, the Arabic tatweel and variation selectors. The joiners spell words.
_INVISIBLE = re.compile(
    "[\0-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\xad\u034f\u061c\u0640\u180e\u200b\u200e\u200f\u202a-\u202e\u2060-\u206f"
    "\ufe00-\ufe0f\ufeff\ufff9-\ufffc\U000e0000-\U000e01ef]"
)
_LOOKALIKES = str.maketrans({"\u0131": "i", "\u200c": "", "\u200d": "", "\u02bb": "'", "`": "'"})
_ACCENTS = re.compile("[\u0300-\u036f]")
_REMARKS = {
    "[": r"\[(?:[^][]|\[[^][]*\])*\]",
    "<": r"<[^<>\s][^<>]*>",
    "{": r"\{[^{}]*\}",
    "(": r"\(\([^()]*\)\)|(?<!\S)\([^()\s]+\)(?!\w)",  # several words in single ones are an aside, which is spoken
    "\u3010": "\u3010[^\u3010\u3011]*\u3011",
}
_WIDE_BRACKETS = str.maketrans("\uff3b\uff3d\uff08\uff09\uff5b\uff5d\uff1c\uff1e", "[](){}<>")
_EVENT = re.compile("\\[.*\\]|<.*>|\\{.*\\}|\\(.*\\)|\u3010.*\u3011")
_MARKUP = re.compile(r"<[sibu]>|</\w+>")  # marks of sentences, and the styles of subtitles
_NUMBER = re.compile(r"\d+(?:[.,:/]\d+)*")
_SPOKEN_SIGNS = "&%\u2030@\u00b0\u00a7"  # and those of currencies
_OPERATORS = "+=\u00d7\u00f7\u2212#"  # are spoken only beside a number
_JOINING = "'-_\u200c\u200d"
_LETTER_FRACTION = 0.01  # a sign in this many of a dictionary's words is a letter of its spelling
_MOST_PEELED = 6  # signs at each edge of a word


def folded(word: str) -> str:
    """The form in which transcripts and dictionaries are compared."""
    if word.isascii() and word.isprintable():
        return word.lower()
    visible = _INVISIBLE.sub("", word).translate(_SAME_SIGNS)
    return unicodedata.normalize("NFKC", visible).replace("\u0130", "i").lower()


def is_event(word: str) -> bool:
    """Such as [laughs] or <noise>."""
    return bool(_EVENT.fullmatch(word))


def _caseless(word: str) -> str:
    """Also the same for letters that share their capital, such as ß and ss, and for signs that look alike."""
    return word.casefold().translate(_LOOKALIKES)


def _unaccented(word: str) -> str:
    return _ACCENTS.sub("", unicodedata.normalize("NFD", _caseless(word)))


def _is_sign(character: str) -> bool:
    return unicodedata.category(character)[0] not in "LMN"


def _is_spoken(character: str) -> bool:
    return not _is_sign(character) or character in _SPOKEN_SIGNS or unicodedata.category(character) == "Sc"


class KnownWords:
    """The folded words of a dictionary, and what they show of its spelling."""

    def __init__(self, words: Collection[str] = ()) -> None:
        self._words = words
        self.of_token: dict[str, list[str]] = {}  # what `split_words` has worked out

    def find(self, typed: str) -> str:
        """The dictionary's word, or else ""."""
        word = folded(typed)
        if "I" in typed and self._is_turkic and (dotless := folded(typed.replace("I", "\u0131"))) in self._words:
            return dotless
        if word in self._words:
            return word
        # Capitals often go without their accents.
        capitals = len(word) if typed.isupper() else int(typed[:1].isupper())
        bare = _unaccented(word)
        for other in [bare] * (bare in self._words) + self._accented.get(bare, []):
            lost_accents = _caseless(word[:capitals]) == _unaccented(word[:capitals])
            if _caseless(other) == _caseless(word) or (lost_accents and other.endswith(word[capitals:])):
                return other
        return ""

    def count_known(self, text: str) -> int:
        """The characters in its known words, by which the encoding of a transcript is chosen."""
        return sum(len(word) for word in split_words(text, self) if word in self._words)

    @cached_property
    def letters(self) -> set[str]:
        """The signs that are letters here, such as a colon for length."""
        counts = Counter(
            sign for word in self._words if not word.isalpha() and not is_event(word) for sign in set(word)
        )
        common = (sign for sign, count in counts.items() if count >= _LETTER_FRACTION * len(self._words))
        return {sign for sign in common if _is_sign(sign) and sign not in f".,{_JOINING}"}

    @cached_property
    def _is_turkic(self) -> bool:
        return any("\u0131" in word for word in self._words)

    @cached_property
    def _accented(self) -> dict[str, list[str]]:
        words: dict[str, list[str]] = {}
        for word in self._words:
            if not word.isascii():
                words.setdefault(_unaccented(word), []).append(word)
        return words


def split_words(text: str, known: KnownWords | Collection[str] = ()) -> list[str]:
    """Folded words without punctuation, and an event for each remark. A `known` spelling stays, such as "u.s."."""
    known = known if isinstance(known, KnownWords) else KnownWords(known)
    remarks = "|".join(pattern for bracket, pattern in _REMARKS.items() if bracket not in known.letters)
    text = _MARKUP.sub("", text.translate(_SAME_SIGNS).translate(_WIDE_BRACKETS))
    words = []
    for number, stretch in enumerate(re.split(f"({remarks})", unicodedata.normalize("NFC", text))):
        if number % 2:
            words.append("_".join(folded(stretch).split()))
            continue
        tokens = stretch.split()
        for place, token in enumerate(tokens):
            if (
                len(token) == 1
                and token in _OPERATORS
                and re.search(r"\d", "".join(tokens[max(place - 1, 0) : place + 2]))
            ):
                words.append(token)
            else:
                if token not in known.of_token:
                    known.of_token[token] = list(_words_of_token(token, known))
                words += known.of_token[token]
    return words


def _words_of_token(token: str, known: KnownWords) -> Iterator[str]:
    """Of a token without white space."""
    if words := _peeled(token, known):
        yield from words
        return
    if "\u200b" in token.strip("\u200b"):  # a zero-width space parts words, as in Thai
        yield from split_words(token.replace("\u200b", " "), known)
        return
    token = _INVISIBLE.sub("", token).replace("--", " ")
    in_numbers = {place for number in _NUMBER.finditer(token) for place in range(*number.span())}

    def is_in_word(place: int) -> bool:
        sign = token[place]
        return _is_spoken(sign) or sign in _JOINING + _OPERATORS or sign in known.letters or place in in_numbers

    for inside, places in groupby(range(len(token)), is_in_word):
        if inside:
            part = "".join(token[place] for place in places)
            yield from _peeled(part, known) or _of_unknown(part, known)


def _peeled(token: str, known: KnownWords) -> list[str]:
    """The longest known word that is left when signs are taken from the edges, among those of them that are spoken."""
    inner = [place for place, character in enumerate(token) if not _is_sign(character)]
    inner = inner or [place for place, character in enumerate(token) if _is_spoken(character)]
    if not inner:
        return []
    starts = range(max(inner[0] - _MOST_PEELED, 0), inner[0] + 1)
    ends = range(inner[-1] + 1, min(inner[-1] + 1 + _MOST_PEELED, len(token)) + 1)
    for start, end in sorted(((start, end) for start in starts for end in ends), key=lambda cut: cut[0] - cut[1]):
        if word := known.find(token[start:end]):
            return [*filter(_is_spoken, token[:start]), word, *filter(_is_spoken, token[end:])]
    if word := known.find(f"{token[inner[0] : inner[-1] + 1]}."):  # an abbreviation without its stop
        return [word]
    return []


def _of_unknown(word: str, known: KnownWords) -> list[str]:
    """Quotes and hyphens at its edges go, and a compound with a known part is split."""
    bare = word.strip(_JOINING)
    parts = [part for part in re.split(f"[-_{_OPERATORS}]", bare) if any(map(_is_spoken, part))]
    found = [_peeled(part, known) for part in parts]
    if any(found):
        return [each for part, words in zip(parts, found, strict=True) for each in words or [folded(part)]]
    return folded(bare).split() if parts else []
