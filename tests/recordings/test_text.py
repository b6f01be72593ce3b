import pytest

from kaldinat.recordings.anchors import shared_words
from kaldinat.recordings.text import split_words

KNOWN = {"u.s.", "mr.", "well", "known", "x-ray", "'em", "dogs'", "don't"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('"Well," said Mr. Li\u2014twice!', "well said mr. li twice"),
        ("Don\u2019t 'quote' 'em, the dogs'.", "don't quote 'em the dogs'"),
        ("A well-known x-ray, foo-bar -- in the U.S., 3.5", "a well known x-ray foo-bar in the u.s. 3.5"),
        ("<s> so [both laugh] <noise> (um) (an aside) </s>", "so [both_laugh] <noise> (um) an aside"),
        (
            "\u00bfQue\u0301? \u00abOui\u00bb\u2026 \u4f60\u597d\uff0c\u4e16\u754c\u3002",
            "qu\u00e9 oui \u4f60\u597d \u4e16\u754c",
        ),
        ("... - !", ""),
    ],
)
def test_typed_text_becomes_words(text, words):
    assert split_words(text, KNOWN) == words.split()


def test_anchors_pass_over_what_either_side_lacks():
    written, heard = [*range(1, 11), *range(50, 60), *range(11, 21)], [*range(1, 16), 70, 71, 72, 73, *range(16, 21)]
    heard[4] = 99
    pairs = shared_words(written, heard)
    assert [written[i] for i, _ in pairs] == [heard[j] for _, j in pairs] == [*range(1, 5), *range(6, 21)]


def test_a_text_that_repeats_itself_is_matched_in_order():
    assert shared_words([1, 2] * 2000, [1, 2] * 2000) == [(n, n) for n in range(4000)]
