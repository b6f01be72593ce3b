"""List the Free Spoken Digit Dataset's recordings and words for the mixer, and write a lexicon and a word loop.

Usage: python3 -m local.prepare_digits <fsdd> <cmudict> <out>
"""

from pathlib import Path

from common.language import read_sphinx_dictionary, write_lexicon, write_word_loop
from common.script import require, run, write_lines

DIGITS = ["ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE"]


def main(fsdd: Path, cmudict: Path, out: Path) -> None:
    folder = require(fsdd / "recordings", "give the folder above recordings/ with --fsdd")
    recordings = sorted(folder.resolve().glob("[0-9]_*.wav"))
    write_lines(out / "speech/wav.scp", (f"{path.stem} {path}" for path in recordings))
    write_lines(out / "speech/text", (f"{path.stem} {DIGITS[int(path.name[0])]}" for path in recordings))
    write_lines(out / "speech/trimmed", [])
    lexicon = read_sphinx_dictionary(require(cmudict / "cmudict.dict", "give a checkout of CMUdict with --cmudict"))
    write_lexicon(out / "lexicon.txt", lexicon, DIGITS)
    write_word_loop(out / "word_loop.arpa", DIGITS)


if __name__ == "__main__":
    run(main, __doc__)
