"""The recipes' language model and lexicon."""

import pytest

from common.books import book_sentences
from common.language import read_sphinx_dictionary
from kaldinat.corpus.bigram import bigram_arpa


def probabilities(lines):
    """P(second | first), read as any ARPA model is."""
    rows = [line.split("\t") for line in lines if "\t" in line]
    own = {row[1]: 10 ** float(row[0]) for row in rows}
    back_off = {row[1]: 10 ** float(row[2]) for row in rows if len(row) == 3}
    return lambda first, second: own.get(f"{first} {second}", back_off.get(first, 1) * own[second])


def test_probabilities_are_those_worked_out_by_hand():
    given = probabilities(bigram_arpa([["A", "B"], ["A", "B"], ["A", "A"], ["X", "C"]], ["A", "B", "C", "D"]))
    # Distinct words before each, plus one: A 3, B 2, C 1, D 1, </s> 4. After A come B twice, A once and </s> once.
    assert given("D", "A") == pytest.approx(3 / 11, rel=1e-4)
    assert given("A", "B") == pytest.approx(1.25 / 4 + 2.75 / 4 * 2 / 11, rel=1e-4)
    assert given("A", "D") == pytest.approx(2.75 / 4 * 1 / 11, rel=1e-4)


@pytest.mark.parametrize("min_count", [1, 2, 5])
def test_every_history_sums_to_one(rng, min_count):
    words = [f"W{number}" for number in range(20)]
    sentences = [[f"W{number}" for number in rng.geometric(0.2, 6)] for _ in range(100)]
    given = probabilities(bigram_arpa(sentences, words, min_count))
    for first in ["<s>", *words]:
        assert sum(given(first, second) for second in [*words, "</s>"]) == pytest.approx(1, abs=1e-4)


def test_a_book_loses_its_frame_and_its_punctuation():
    book = (
        "Header\n*** START OF THIS PROJECT GUTENBERG EBOOK X ***\nChapter 1\n\n'Mr. Drake's _well_-read,\nMrs. Stone!' "
        "It is.\nEnd of the Project Gutenberg EBook\n*** END OF THIS PROJECT GUTENBERG EBOOK X ***\nLicence"
    )
    sentences = [" ".join(words) for words in book_sentences(book)]
    assert sentences == ["CHAPTER 1", "MISTER DRAKE'S WELL READ MISSUS STONE", "IT IS"]


def test_pronunciations_lose_their_marks_and_repeats(tmp_path):
    (tmp_path / "dict").write_text("the DH AH0\nthe(2) DH AH1\nthe(3) DH IY0 # stressed\n\nup AH1 P\n")
    assert read_sphinx_dictionary(tmp_path / "dict") == {"THE": ["DH AH", "DH IY"], "UP": ["AH P"]}
