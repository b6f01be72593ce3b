import numpy as np
import pytest

from kaldinat.errors import UtteranceError
from kaldinat.formats.text import read_keyed
from kaldinat.search.alignments import equal_alignment
from kaldinat.search.ctm import CtmMaker, Span, ctm_lines
from kaldinat.search.graphs.hmms import ContextHmms
from kaldinat.search.graphs.lexicon import Lexicon, PhoneGraph
from kaldinat.search.graphs.lexicon_fst import lexicon_fst
from tests.support.graphs import TinySystem


@pytest.fixture(scope="module")
def system():
    return TinySystem()


def test_phones_equal_kaldis(system, tiny):
    for key, line in read_keyed(tiny / "gmm/phones.txt").items():
        spans = system.lang.ctm(system.transitions).phones(system.alignments[key])
        assert " ; ".join(f"{span.label} {span.frames}" for span in spans) == line
        assert [span.start for span in spans] == np.cumsum([0] + [span.frames for span in spans[:-1]]).tolist()


def test_words_cover_their_phones_and_no_silence(system):
    spans = system.lang.ctm(system.transitions).words(system.alignments["f2-00"], system.word_ids["f2-00"])
    # Kaldi's phone lengths: SIL 21, T 9, UW 18, HH 6, W 12, AH 5, N 8, SIL 17.
    assert ctm_lines("f2-00", spans, system.lang.word_names) == "f2-00 1 0.210 0.270 TWO\nf2-00 1 0.480 0.310 ONE\n"


@pytest.mark.parametrize(
    ("phones", "words", "expected"),
    [
        ([2, 3, 1, 4], [1, 2], [(0, 2), (3, 1)]),  # silence between words
        ([2, 3, 4, 5], [1, 3], [(0, 2), (2, 2)]),  # the first word could go on, but then the second would not fit
        ([2, 3, 4, 4, 5], [1, 3], [(0, 3), (3, 2)]),
        ([5, 1, 4], [4, 2], [(0, 2), (2, 1)]),  # a word that ends in the silence phone keeps it
        ([5, 1, 1, 4], [4, 2], [(0, 2), (3, 1)]),
        ([4, 1, 4], [2, 5, 2], [(0, 1), (1, 1), (2, 1)]),  # a word that is only silence
        ([1], [], []),
    ],
)
def test_boundaries_without_position_marks(system, rng, phones, words, expected):
    entries = [(1, 1, [2, 3]), (1, 1, [2, 3, 4]), (2, 1, [4]), (3, 1, [4, 5]), (4, 1, [5, 1]), (5, 1, [1])]
    maker = CtmMaker(system.transitions, Lexicon(lexicon_fst(entries, [1], 0.5)), [1])
    chain = PhoneGraph([[(phone, 0, 0.0, n + 1)] for n, phone in enumerate(phones)] + [[]], {len(phones): 0.0})
    alignment = equal_alignment(chain, ContextHmms(system.tree, system.transitions), 90, rng)
    edges = [span.start for span in maker.phones(alignment)] + [90]
    assert maker.words(alignment, words) == [
        Span(word, edges[first], edges[first + count] - edges[first])
        for word, (first, count) in zip(words, expected, strict=True)
    ]


def test_another_transcript_is_refused(system):
    with pytest.raises(UtteranceError, match="do not spell"):
        system.lang.ctm(system.transitions).words(system.alignments["f2-00"], system.word_ids["m1-00"])
