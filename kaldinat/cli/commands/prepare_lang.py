"""Make a lang directory from a lexicon and an ARPA language model.

Usage: kaldinat prepare-lang [options] <lexicon> <arpa> <lang>
 e.g.: kaldinat prepare-lang lexicon.txt bigram.arpa.gz data/lang

Each line of the lexicon is a word and its phones. A file named lexiconp.txt has a probability between them.
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.steps.prepare.prepare_lang import LangOptions, prepare_lang


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, 3, LangOptions)
    lexicon, arpa, lang = line.paths()
    prepare_lang(lexicon, arpa, lang, line[LangOptions])
