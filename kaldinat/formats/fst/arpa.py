"""ARPA language models, compiled to G.fst by kaldilm."""

import re
import subprocess
import sys
import tempfile
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.formats.fst.graphs import read_fst
from kaldinat.formats.text import composed, iter_lines, write_keyed
from kaldinat.log import logger
from kaldinat.models.fst import Fst

# kaldilm aborts its process on a fault in the model, so it gets a process of its own.
_COMPILE = "import kaldilm; kaldilm.arpa2fst('lm.arpa', 'G.fst', disambig_symbol='#0', read_symbol_table='words.txt')"


def compile_arpa(path: Path, words: Mapping[str, int]) -> Fst:
    """With #0 on the input of back-off arcs. N-grams with a word outside `words` are left out."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        unknown = _copy_plainly(path, folder / "lm.arpa", words)
        write_keyed(folder / "words.txt", {word: str(number) for word, number in words.items()})
        command = [sys.executable, "-c", _COMPILE]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
        if result.returncode:
            fault = result.stderr.strip().rpartition("\n")[2].removeprefix("[E] ") or f"status {result.returncode}"
            raise KaldinatError(f"Cannot compile {path} ({fault}): give a whole language model in ARPA format")
        grammar = read_fst(folder / "G.fst")
    if not grammar.olabels.any():
        raise KaldinatError(f"{path} allows no sentence in the lexicon's words: check their spelling and case")
    if unknown:
        logger.warning("%d words of %s have no pronunciation, such as %s", len(unknown), path, " ".join(unknown[:5]))
    return grammar


def _copy_plainly(path: Path, copy: Path, words: Collection[str]) -> list[str]:
    """Copy the n-grams of known words, in the lexicon's spelling, and return the unknown words.

    As in Kaldi, only spaces and tabs separate the fields, and any other bytes may be in a word.
    """
    spellings = {composed(word): word for word in words}
    spell = cache(lambda word: word if word in words else spellings.get(composed(word), ""))
    unknown = []
    order = 0
    with open(copy, "w", encoding="utf-8", errors="replace") as plain:
        for line in iter_lines(path, any_bytes=True):
            fields = re.findall(r"[^ \t]+", line.removeprefix("\ufeff"))
            if fields and (section := re.fullmatch(r"\\(?:(\d+)-grams:|end\\)", fields[0])):
                order = int(section[1] or 0)
            elif order and len(fields) > order:
                ngram = fields[1 : order + 1]
                fields[1 : order + 1] = map(spell, ngram)
                for at in (0, *range(order + 1, len(fields))):  # kaldilm reads no infinity, though Kaldi does
                    fields[at] = "-99" if fields[at].lower() in ("-inf", "-infinity") else fields[at]
                if "" in fields:
                    unknown += ngram if order == 1 else []
                    fields = []  # a blank line, so that messages give the right line numbers
            plain.write(" ".join(fields) + "\n")
    return [word.encode(errors="replace").decode() for word in unknown]
