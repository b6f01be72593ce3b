"""List Mini LibriSpeech's recordings and transcripts for the mixer, and write a lexicon and a bigram.

Usage: python3 -m local.prepare_librispeech <train-clean-5> <plan> <cmudict> <books> <out>

The bigram counts the training transcripts and every .txt file under <books>. Its words are their 5,000 commonest that
CMUdict has, and the test words that CMUdict has.
"""

from collections import Counter
from itertools import chain
from pathlib import Path

from common.books import book_sentences
from common.language import read_sphinx_dictionary, write_lexicon
from common.plan import read_plan
from common.script import require, run, write_lines
from kaldinat.corpus.bigram import bigram_arpa
from kaldinat.errors import KaldinatError
from kaldinat.formats.text import read_keyed

_COMMON_WORDS = 5000


def read_books(folder: Path) -> list[list[str]]:
    books = (path.read_text(encoding="utf-8", errors="replace") for path in sorted(folder.rglob("*.txt")))
    if not (sentences := [sentence for book in books for sentence in book_sentences(book)]):
        raise KaldinatError(f"{folder} has no text: give a folder of .txt files with --books")
    return sentences


def main(speech: Path, plan: Path, cmudict: Path, books: Path, out: Path) -> None:
    text = {key: line for path in sorted(speech.rglob("*.trans.txt")) for key, line in read_keyed(path).items()}
    mixes = read_plan(plan)
    if missing := {mix.source for mix in mixes} - text.keys():
        raise KaldinatError(f"{speech} has no transcript of {min(missing)}: give train-clean-5 with --librispeech")
    write_lines(out / "speech/text", (f"{key} {line}" for key, line in text.items()))
    write_lines(out / "speech/wav.scp", (f"{path.stem} {path}" for path in sorted(speech.resolve().rglob("*.flac"))))

    training, test = (
        [text[key].split() for key in sorted({mix.source for mix in mixes if mix.set.startswith(part)})]
        for part in ("train", "test")
    )
    lexicon = read_sphinx_dictionary(require(cmudict / "cmudict.dict", "give a checkout of CMUdict with --cmudict"))
    sentences = training + read_books(books)
    counts = Counter(word for word in chain(*sentences) if word in lexicon)
    vocabulary = {word for word, _ in counts.most_common(_COMMON_WORDS)} | lexicon.keys() & chain(*test)
    write_lexicon(out / "lexicon.txt", lexicon, vocabulary | lexicon.keys() & chain(*training))
    write_lines(out / "bigram.arpa", bigram_arpa(sentences, vocabulary))
    unknown = sum(word not in vocabulary for word in chain(*test))
    print(f"The bigram has {len(vocabulary)} words, which leaves {unknown} of {sum(map(len, test))} test words unknown")


if __name__ == "__main__":
    run(main, __doc__)
