"""From a transcript as it was typed to words, by the conventions of Montreal Forced Aligner."""

import re
import unicodedata
from collections.abc import Container

_APOSTROPHES = str.maketrans(dict.fromkeys("\u2019\u2018\u02bc", "'") | dict.fromkeys("\u2010\u2011", "-"))
_TOKEN = re.compile(r"\[[^][]{1,40}\]|<[^<>]{1,40}>|\{[^{}]{1,40}\}|\([^()\s]{1,40}\)|[^\s[<{]+")
_BRACKETED = re.compile(r"\[.*\]|<.*>|\{.*\}|\(.*\)")
_SENTENCE_MARKS = ("<s>", "</s>")


def folded(word: str) -> str:
    """The form in which transcripts and dictionaries are compared."""
    return unicodedata.normalize("NFKC", word).translate(_APOSTROPHES).lower()


def is_event(word: str) -> bool:
    """Such as [laughs] or <noise>."""
    return bool(_BRACKETED.fullmatch(word))


def split_words(text: str, known: Container[str] = ()) -> list[str]:
    """Folded words without punctuation. A spelling that is `known` is kept as it is, such as "u.s." or "'em"."""
    words = []
    for token in _TOKEN.findall(folded(text)):
        if is_event(token):
            words += ["_".join(token.split())] * (token not in _SENTENCE_MARKS)
        elif token in known and any(each.isalnum() for each in token):
            words.append(token)
        else:
            words += [word for part in _without_punctuation(token, known) for word in _parts(part, known)]
    return words


def _is_punctuation(character: str) -> bool:
    return character in "`^|~>" or (unicodedata.category(character)[0] == "P" and character not in "'-_&%@#")


def _without_punctuation(token: str, known: Container[str]) -> list[str]:
    core = token.strip("".join(filter(_is_punctuation, set(token))))
    if core and (form := next((form for form in (core, f"{core}.") if form in known), "")):
        return [form]
    if re.fullmatch(r"\d[\d.,:/]*", core):
        return [core]
    return "".join(" " if _is_punctuation(each) else each for each in core.replace("--", " ")).split()


def _parts(word: str, known: Container[str]) -> list[str]:
    """Quotes and hyphens go unless the dictionary has them, and a compound with a known part is split."""
    bare = word.strip("'-_")
    if not bare:
        return []
    if form := next((form for form in (word, word.rstrip("'-"), word.lstrip("'-"), bare) if form in known), ""):
        return [form]
    parts = [each for each in bare.split("-") if each]
    return parts if any(part in known for part in parts) else [bare]
