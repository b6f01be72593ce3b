import gzip
import math
import subprocess

import numpy as np
import pytest

from kaldinat.directories.lang import Lang
from kaldinat.errors import KaldinatError
from kaldinat.formats.fst.graphs import read_fst
from kaldinat.search.graphs.lexicon import Lexicon
from kaldinat.search.graphs.lexicon_fst import disambiguation_numbers
from kaldinat.steps.prepare.prepare_lang import LangOptions, prepare_lang

LEXICON = "A AH\nAND AE N D\nAN AE N\nANN AE N\n"
ARPA = "\\data\\\nngram 1=5\n\n\\1-grams:\n-99 <s>\n-1 </s>\n-0.5 A\n-2 AND\n-1 ONE\n\n\\end\\\n"


def _prepare(folder, lexicon=LEXICON, arpa=ARPA, name="lexicon.txt", **options):
    folder.mkdir(exist_ok=True)
    (folder / name).write_bytes(lexicon.encode())
    (folder / "lm.arpa.gz").write_bytes(gzip.compress(arpa.encode(errors="surrogateescape")))
    prepare_lang(folder / name, folder / "lm.arpa.gz", folder / "lang", LangOptions(**options))
    return Lang(folder / "lang")


def _spellings(lang, words, fst):
    """The cost of each string of phones."""
    graph, found = Lexicon(fst).spell(lang.word_ids(words)), {}
    waiting = [(0, [], 0.0)]
    while waiting:
        state, phones, cost = waiting.pop()
        if state in graph.finals:
            found[" ".join(lang.phone_names[phone] for phone in phones if phone)] = cost + graph.finals[state]
        waiting += [(target, [*phones, phone], cost + weight) for phone, _, weight, target in graph.arcs[state]]
    return found


def test_it_makes_kaldis_directory(tiny, tmp_path):
    ours = _prepare(tmp_path, (tiny / "lang/lexicon.txt").read_text(), position_dependent_phones=False)
    theirs = Lang(tiny / "lang")
    for name in ["words.txt", "phones.txt", "oov.int", *(f"phones/{path.name}" for path in tiny.glob("lang/phones/*"))]:
        assert ours.file(name).read_text() == theirs.file(name).read_text(), name
    assert ours.topology == theirs.topology
    for name in ("L.fst", "L_disambig.fst"):
        first, second = (read_fst(lang.file(name)) for lang in (ours, theirs))
        assert first.num_arcs == second.num_arcs
        for words in (["ONE", "TWO"], ["FIVE", "<UNK>", "THREE"], []):
            assert _spellings(ours, words, first) == pytest.approx(_spellings(theirs, words, second))


def test_positions_probabilities_and_unknown_words(tmp_path):
    lexicon = "A 1.0 AH\nA 0.5 EY\nAND 1 AE N D\n"
    lang = _prepare(tmp_path, lexicon, name="lexiconp.txt", sil_prob=0, silence_phones="SIL:SPN")
    assert _spellings(lang, ["A", "AND", "ZEBRA"], lang.lexicon) == pytest.approx(
        {"AH_S AE_B N_I D_E SPN_S": 0, "EY_S AE_B N_I D_E SPN_S": math.log(2)}
    )
    assert "N_I internal" in lang.file("phones/word_boundary.txt").read_text().splitlines()


def test_the_grammar_has_the_models_probabilities(tmp_path, caplog):
    lang = _prepare(tmp_path)
    grammar = read_fst(lang.file("G.fst"))
    costs = {lang.word_names[word]: cost for word, cost in zip(grammar.olabels, grammar.weights, strict=True) if word}
    assert costs == pytest.approx({"A": 0.5 * np.log(10), "AND": 2 * np.log(10)})
    assert "no pronunciation, such as ONE" in caplog.text


def test_homophones_and_prefixes_are_told_apart():
    assert disambiguation_numbers([tuple(word) for word in ("a", "ab", "c", "c", "de", "c")]) == [1, 0, 1, 2, 0, 3]


def test_untidy_text_gives_the_same_directory(tmp_path):
    def untidy(text):
        return "\ufeff" + text.replace(" ", "\t").replace("\n", " \r\n").rstrip()

    tidy = _prepare(tmp_path / "a").path
    other = _prepare(tmp_path / "é b", untidy(LEXICON + "\nA AH\n"), untidy(ARPA)).path
    for path in filter(lambda path: path.is_file(), tidy.rglob("[!.]*")):  # the hidden record names the inputs
        assert path.read_bytes() == (other / path.relative_to(tidy)).read_bytes(), path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lexicon": "A AH\nAND\n"}, "line 2: AND has no phones"),
        ({"lexicon": "#0 SIL\n"}, "reserved"),
        ({"lexicon": "A AH #1\n"}, "cannot be named #"),
        ({"lexicon": "A 1.0 0.5 AH\n"}, "one number or four"),
        ({"lexicon": "A AH N\n", "name": "lexiconp.txt"}, "no probability"),
        ({"lexicon": "\n"}, "empty"),
        ({"lexicon": "a AH\n"}, "spelling and case"),
        ({"arpa": ARPA.replace("-2", "x")}, "line 8"),
        ({"arpa": ARPA[:-12]}, "ARPA format"),
        ({"arpa": LEXICON}, "ARPA format"),
        ({"sil_prob": 1}, "less than 1"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, change, message):
    with pytest.raises(KaldinatError, match=message):
        _prepare(tmp_path, **change)
    assert not (tmp_path / "lang").exists()


@pytest.mark.parametrize("options", [{}, {"position_dependent_phones": False, "silence_phones": "SIL:SPN"}])
def test_real_kaldi_validates_it(kaldi_root, run, tmp_path, options):
    lang = _prepare(tmp_path, **options)
    (tmp_path / "utils").symlink_to(kaldi_root / "egs/wsj/s5/utils")
    (tmp_path / "path.sh").touch()
    assert "SUCCESS" in run("utils/validate_lang.pl", lang.path, cwd=tmp_path).stdout


ARPA_FORMS = {
    "text before": "made by hand\n\n" + ARPA,
    "spaced counts": ARPA.replace("1=5", " 1 = 5"),
    "too high a count": ARPA.replace("1=5", "1=9"),
    "an empty order": ARPA.replace("1=5", "1=5\nngram 2=0").replace("\\end", "\\2-grams:\n\n\\end"),
    "a no-break space": ARPA.replace("ONE", "10\u00a0000"),
    "a word of white space": ARPA.replace("ONE", "\u3000"),
    "an invisible word": ARPA.replace("ONE", "\u200b"),
    "control characters": ARPA.replace("ONE", "\x1b\x0c\x1c"),
    "Latin-1": ARPA.replace("ONE", "CAF\udcc9"),
    "exponents": ARPA.replace("-0.5", "-5e-1"),
    "no chance of <s>": ARPA.replace("-99", "-inf"),
    "text after": ARPA + "made by hand\n",
}


def word_costs(grammar):
    return {word: cost for word, cost in zip(grammar.olabels.tolist(), grammar.weights.tolist(), strict=True) if word}


@pytest.mark.parametrize("form", ARPA_FORMS)
def test_every_form_of_arpa_gives_the_same_grammar(tmp_path, form):
    tidy, other = _prepare(tmp_path / "a"), _prepare(tmp_path / "b", arpa=ARPA_FORMS[form])
    first, second = (read_fst(lang.file("G.fst")) for lang in (tidy, other))
    assert len(word_costs(first)) == 2 and word_costs(second) == word_costs(first)
    assert second.finals.min() == first.finals.min()


@pytest.mark.parametrize("form", ARPA_FORMS)
def test_kaldi_takes_those_forms_too(kaldi, tmp_path, form):
    text = ARPA_FORMS[form].encode(errors="surrogateescape")
    assert subprocess.run(["arpa2fst", "-", tmp_path / "G.fst"], input=text, capture_output=True).returncode == 0


def test_either_unicode_form_finds_the_word(tmp_path):
    lang = _prepare(tmp_path, LEXICON + "CAFE\u0301 K AE\n", ARPA.replace("ONE", "CAF\u00c9"))
    number = lang.words["CAFE\u0301"]
    assert number in read_fst(lang.file("G.fst")).olabels
    assert lang.word_ids(["CAF\u00c9", "CAFE\u0301(2)"]) == [number, number]


@pytest.mark.parametrize("listed", [False, True])
def test_a_lexicons_own_silence_phones_are_silence(tmp_path, listed):
    if listed:
        (tmp_path / "silence_phones.txt").write_text("spn\nsil\n")
        (tmp_path / "optional_silence.txt").write_text("sil\n")
    lang = _prepare(tmp_path, LEXICON + "!SIL sil\n<UNK> spn\n")
    assert {lang.phone_names[phone].partition("_")[0] for phone in lang.silence_phones} == {"sil", "spn"}
    assert lang.optional_silence == [lang.phones["sil"]]
