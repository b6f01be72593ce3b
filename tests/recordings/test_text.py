from pathlib import Path

import pytest

from kaldinat.formats.encodings import decoded
from kaldinat.recordings.anchors import shared_words
from kaldinat.recordings.folder import find_recordings
from kaldinat.recordings.text import KnownWords, split_words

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


@pytest.mark.parametrize(
    ("text", "known", "words"),
    [
        ("\u200efi\u00adve\u200f fo\u2060ur\x7f \ufeff five\u200bfour", "five four", "five four five four"),
        (
            "\u0130ki Irmak ILIK \u0130L\u0130K I",
            "iki \u0131rmak \u0131l\u0131k ilik i",
            "iki \u0131rmak \u0131l\u0131k ilik i",
        ),
        ("STRASSE Masse Ma\u00dfe", "stra\u00dfe masse ma\u00dfe", "stra\u00dfe masse ma\u00dfe"),
        ("\u039f\u0394\u039f\u03a3", "\u03bf\u03b4\u03cc\u03c2", "\u03bf\u03b4\u03cc\u03c2"),
        ("Ecole ete", "\u00e9cole \u00e9t\u00e9", "\u00e9cole ete"),
        (
            "\u0645\u06cc\u0631\u0648\u0645",
            "\u0645\u06cc\u200c\u0631\u0648\u0645",
            "\u0645\u06cc\u200c\u0631\u0648\u0645",
        ),
        ('Fa:, "fa:" fa. ta?a? !xo! fa:\u2014fa', "fa: fa ta?a !xo", "fa: fa: fa ta?a !xo fa: fa"),
        ("don\u00b4t don`t Hawai\u2018i", "don't hawai\u02bbi", "don't don't hawai\u02bbi"),
        (">an {lY <in", ">an {ly <in", ">an {ly <in"),
        ("\u266a five\u266a * \u2192 four\u2122 \U0001f600\ufe0f # + five/four", "five four", "five four five four"),
        ("five & four% 2 + 2 $5", "five four", "five & four % 2 + 2 $5"),
        (
            "<i>five</i> ((a b)) [x [y]\n" + "z" * 50 + "]. \uff3bq\uff3d",
            "five",
            f"five ((a_b)) [x_[y]_{'z' * 50}] [q]",
        ),
        ("five < four > five [four", "five four", "five four five four"),
    ],
)
def test_known_words_are_found_and_nothing_unspoken_is(text, known, words):
    assert split_words(text, known.split()) == words.split()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("\u201ccaf\u00e9\u201d", "windows-1252"),
        ("caf\u00e9", "macintosh"),
        ("\u017c\u00f3\u0142\u0107 \u015bwiat", "iso-8859-2"),
        ("\u041f\u044f\u0442\u044c", "windows-1251"),
        ("\u041f\u044f\u0442\u044c", "koi8-r"),
        ("\u65e5\u672c", "shift_jis"),
        ("\u65e5\u672c", "gbk"),
        ("caf\u00e9", "utf-16-be"),
    ],
)
def test_an_old_encoding_is_told_by_the_dictionary(text, encoding):
    known = KnownWords(
        ["caf\u00e9", "\u017c\u00f3\u0142\u0107", "\u015bwiat", "\u043f\u044f\u0442\u044c", "\u65e5\u672c"]
    )
    assert decoded(text.encode(encoding), Path("a.txt"), known.count_known) == text


def test_names_that_look_alike_are_paired_and_others_kept_apart(tmp_path):
    pairs = {
        "zoe\u0308.wav": "zo\u00eb.lab",
        "A.WAV": "a.txt",
        "e\u0301.wav": "e\u0301.lab",
        "\u00e9.wav": "\u00e9.lab",
    }
    for name in (*pairs, *pairs.values()):
        (tmp_path / name).touch()
    assert {each.audio.name: each.transcript.name for each in find_recordings(tmp_path)} == pairs
