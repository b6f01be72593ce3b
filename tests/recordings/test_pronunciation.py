import re
from pathlib import Path

import pytest

from kaldinat import KaldinatError, SpeechSystem
from kaldinat.recordings.pronunciation.g2p import G2p
from kaldinat.recordings.pronunciation.numbers import Numbers, language_of
from kaldinat.recordings.pronunciation.pronouncer import Pronouncer, PronunciationOptions
from tests.conftest import TINY
from tests.support.corpora import LEXICON, mfa_zip, tiny_model

WAV = TINY / "data/wav/m1-00.wav"
RULES = [("c(?=[ei])", "s"), ("ch", "C"), ("c", "k"), ("x", "ks"), ("h", ""), ("ll", "l")]


def by_rules(word):
    """An invented spelling, with letters that depend on the next, that are mute, and that have two phones."""
    for letters, phones in RULES:
        word = re.sub(letters, phones, word)
    return tuple(word)


def invented_words(rng, count):
    onsets, vowels = ["c", "ch", "x", "h", "ll", "t", "s", "k", "n"], list("aeio")
    return ["".join(rng.choice(onsets) + rng.choice(vowels) for _ in range(rng.integers(2, 5))) for _ in range(count)]


def spoken(pronouncer, text):
    entries = pronouncer.entries(pronouncer.words_of(text))
    return {word: [" ".join(entry.phones) for entry, _ in own] for word, own in entries.items()}


def test_the_rules_of_a_spelling_are_learned(rng):
    known = dict.fromkeys(invented_words(rng, 600))
    g2p = G2p([(word, by_rules(word)) for word in known])
    new = [word for word in invented_words(rng, 100) if word not in known]
    assert sum(next(iter(g2p.guess(word))) == by_rules(word) for word in new) >= 0.97 * len(new)
    assert next(iter(g2p.guess("t\u00e1xi"))) == tuple("taksi") and not g2p.guess("\u044f")


@pytest.mark.parametrize(
    ("language", "number", "readings"),
    [
        ("en", "1984", ["nineteen eighty-four", "one thousand nine hundred and eighty-four", "one nine eight four"]),
        ("en", "21st", ["twenty-first"]),
        ("en", "1,000", ["one thousand"]),
        ("en", "3.5", ["three point five"]),
        ("en", "10:30", ["ten thirty"]),
        ("en", "mp3", ["mp three"]),
        ("es", "1", ["uno", "un", "una", "primero"]),
        ("ru", "2", ["\u0434\u0432\u0430", "\u0434\u0432\u0435", "\u0434\u0432\u0443\u0445"]),
        ("de", "\u0663", ["drei"]),
        ("en", "9" * 30, [" ".join(["nine"] * 30)]),
    ],
)
def test_a_number_has_the_readings_that_people_give_it(language, number, readings):
    assert set(readings) <= Numbers(language).readings(number).keys()


def test_the_language_of_numbers_is_told_by_the_dictionary():
    assert language_of({"cero", "uno", "dos", "tres", "cuatro", "cinco", "seis", "siete"}) == "es"
    assert language_of({"six", "dos"}) == ""


def test_the_audio_chooses_the_reading_and_the_number_stays_as_typed(tmp_path):
    (tmp_path / "dict").write_text(LEXICON.read_text() + "FIFTY T UW\nFIFTH T UW\nFOURTH W AH N\n")
    words = SpeechSystem(tiny_model(tmp_path / "m"), tmp_path / "dict", language="en").align(WAV, "54!").words
    assert [(word.text, " ".join(phone.label for phone in word.phones)) for word in words] == [("54", "F AY V F AO R")]


def test_letters_and_languages_stand_for_a_dictionary():
    letters = Pronouncer(Path("letters"), PronunciationOptions("spanish"))
    assert {word: own[0] for word, own in spoken(letters, "An\u0303o, l'a 8 [tos]").items()} == {
        "a\u00f1o": "a \u00f1 o",
        "l'a": "l a",
        "8": "o c h o",
    }
    assert spoken(Pronouncer(Path("Spanish")), "mucho 8")["8"][0] == "o t\u0283 o"
    assert spoken(Pronouncer(Path("ru")), "\u0432")["\u0432"][0] == "v"  # a preposition, and not the letter's name


def test_phones_that_the_model_lacks_are_replaced_or_refused():
    assert spoken(Pronouncer(Path("es"), phones={"m", "u", "t", "\u0283", "o"}), "mucho") == {
        "mucho": ["m u t \u0283 o"]
    }
    with pytest.raises(KaldinatError, match="that it was trained with"):
        spoken(Pronouncer(Path("es"), phones={"AA", "B"}), "muchas gracias")
    with pytest.raises(KaldinatError, match="is no dictionary"):
        Pronouncer(Path("spannish"))


def test_what_mfa_has_downloaded_is_found_by_name(tmp_path, monkeypatch):
    monkeypatch.setenv("MFA_ROOT_DIR", str(tmp_path))
    for kind in "acoustic", "dictionary":
        (tmp_path / "pretrained_models" / kind).mkdir(parents=True)
    mfa_zip(tmp_path / "pretrained_models/acoustic/tiny_mfa.zip")
    (tmp_path / "pretrained_models/dictionary/tiny_mfa.dict").write_text(LEXICON.read_text())
    assert len(SpeechSystem("tiny_mfa", "tiny_mfa").align(WAV, "five four").words[1].phones) == 3
