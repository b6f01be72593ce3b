"""Pronunciations, and the language model in which all words are equally likely."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

from common.script import write_lines

Lexicon = dict[str, list[str]]  # each word's pronunciations


def read_sphinx_dictionary(path: Path) -> Lexicon:
    """As CMUdict and AN4 have it. Words go to upper case; stress, comments and marks such as (2) are dropped."""
    lexicon: Lexicon = {}
    for line in path.read_text().splitlines():
        if fields := line.partition(" #")[0].upper().split():
            known = lexicon.setdefault(re.sub(r"\(\d+\)$", "", fields[0]), [])
            if (phones := re.sub(r"\d", "", " ".join(fields[1:]))) not in known:
                known.append(phones)
    return lexicon


def write_lexicon(path: Path, lexicon: Lexicon, words: Iterable[str]) -> None:
    write_lines(path, (f"{word} {phones}" for word in sorted(words) for phones in lexicon[word]))


def write_word_loop(path: Path, words: Iterable[str]) -> None:
    choices = ["</s>", *sorted(words)]
    unigrams = ["-99\t<s>", *(f"{-math.log10(len(choices)):.4f}\t{word}" for word in choices)]
    write_lines(path, ["\\data\\", f"ngram 1={len(unigrams)}", "", "\\1-grams:", *unigrams, "", "\\end\\"])
