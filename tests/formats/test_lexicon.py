import pytest

from kaldinat.errors import KaldinatError
from kaldinat.formats.lexicon import read_lexicon

CLEAN = [("one", ("W", "AH", "N")), ("one", ("HH", "W", "AH", "N")), ("'em", ("AH", "M"))]
FORMS = {
    "kaldi": "one W AH N\none HH W AH N\n'em AH M\n",
    "cmudict": "one W AH N # a number\none(2) HH W AH N\n'em AH M\n",
    "cmudict 0.7": ";;; # CMUdict\n;;;\none  W AH N\none(1)  HH W AH N\n'em  AH M\n",
    "sphinx": "## fillers\n<s> SIL\n</s> SIL\none\tW AH N\none(2)\tHH W AH N\n'em\tAH M\n",
    "htk": "</s> [] sil\none [ONE] 0.8 W AH N sp\none [ONE] W AH N sil\none [ONE] HH W AH N sp\n\\'em [] AH M sp\n",
    "mfa": "<eps>\tsil\none\t0.99\t0.12\t1.3\t0.95\tW AH N\none\t1\t0.1\t1\t1\tHH W AH N\n'em\tAH M\n",
    "mfa 1": "one\t1\tW AH N\none\t0.5\tHH W AH N\n'em\t1.0\tAH M\n",
    "csv": 'one,W AH N,\n"one","HH W AH N",\n,,\n\'em,AH M,\n',
    "csv by phone": "one;W;AH;N;\r\none;HH;W;AH;N\r\n'em;AH;M;;\r\n",
    "header": "sep=;\nWord;Pronunciation\none;W AH N\none;HH W AH N\n'em;AH M\n",
    "comment": "# Exported on Monday\none W AH N\none HH W AH N\n'em AH M\n",
    "quoted tabs": '"one"\t"W AH N"\n"one"\t"HH W AH N"\n"\'em"\t"AH M"\n',
}


def read(tmp_path, text):
    (tmp_path / "words.dict").write_bytes(text.encode())
    return read_lexicon(tmp_path / "words.dict")


@pytest.mark.parametrize("form", FORMS)
def test_each_tools_form_gives_the_same_pronunciations(tmp_path, form):
    assert [(entry.word, entry.phones) for entry in read(tmp_path, FORMS[form])] == CLEAN


def test_probabilities_are_kept(tmp_path):
    assert [entry.probability for entry in read(tmp_path, FORMS["mfa"])] == [0.99, 1, 1]
    assert [entry.probability for entry in read(tmp_path, FORMS["mfa 1"])] == [1, 0.5, 1]


@pytest.mark.parametrize(
    "line",
    ["deux d 2", "a 1 2 3 4 5", "[noise] [noise]", ",COMMA K", "#HASH H", "# SH AA", "word W ER D", "f(1) f", 'a "a b'],
)
def test_odd_words_and_phones_stay_as_they_are(tmp_path, line):
    word, *phones = line.split()
    assert read(tmp_path, f"{line}\none W AH N\n")[0] == (word, 1, tuple(phones))


def test_both_unicode_forms_are_one_word(tmp_path):
    assert [entry.word for entry in read(tmp_path, "caf\u00e9 K A\ncafe\u0301 K E\n")] == ["caf\u00e9"] * 2


def test_a_word_with_a_space_is_named(tmp_path):
    with pytest.raises(KaldinatError, match="line 1: the word 'ice cream'"):
        read(tmp_path, "ice cream\tAY S\none\tW AH N\ntwo\tT UW\n")
