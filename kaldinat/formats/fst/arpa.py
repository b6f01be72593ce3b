"""ARPA language models, compiled to G.fst by kaldilm."""

import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.formats.fst.graphs import read_fst
from kaldinat.formats.text import iter_lines, write_keyed
from kaldinat.log import logger
from kaldinat.models.fst import Fst

# kaldilm aborts its process on a fault in the model, so it gets a process of its own.
_COMPILE = "import kaldilm; kaldilm.arpa2fst('lm.arpa', 'G.fst', disambig_symbol='#0', read_symbol_table='words.txt')"


def compile_arpa(path: Path, words: Mapping[str, int]) -> Fst:
    """With #0 on the input of back-off arcs. N-grams with a word outside `words` are left out."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        unknown = [word for word in _copy_plainly(path, folder / "lm.arpa") if word not in words]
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


def _copy_plainly(path: Path, copy: Path) -> list[str]:
    """Copy the model as unzipped UTF-8 with plain line ends, and return its vocabulary."""
    vocabulary, section = [], ""
    with open(copy, "w", encoding="utf-8") as plain:
        for line in iter_lines(path):
            fields = line.split()
            plain.write(" ".join(fields) + "\n")
            if len(fields) == 1:
                section = fields[0]
            elif fields and section == "\\1-grams:":
                vocabulary.append(fields[1])
    return vocabulary
