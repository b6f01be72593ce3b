"""The step `prepare-lang`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from kaldinat.directories.output import output_dir
from kaldinat.errors import KaldinatError, advice
from kaldinat.formats.fst.arpa import compile_arpa
from kaldinat.formats.fst.graphs import write_fst
from kaldinat.formats.lexicon import (
    POSITIONS,
    RESERVED_WORDS,
    Pronunciation,
    is_phone_name,
    read_lexicon,
    with_positions,
)
from kaldinat.formats.models.topology import write_topology
from kaldinat.formats.streams import write_text
from kaldinat.formats.text import read_lines
from kaldinat.formats.wire import write_object
from kaldinat.log import logger
from kaldinat.models.fst import Fst
from kaldinat.models.transitions import NO_PDF, Hmm, HmmState, Topology
from kaldinat.options import option
from kaldinat.search.graphs.lexicon_fst import disambiguated_lexicon_fst, disambiguation_numbers, lexicon_fst


@dataclass(frozen=True)
class LangOptions:
    oov: str = option("<UNK>", "Stands for words outside the lexicon; if absent, it is added as the last silence phone")
    silence_phones: str = option("SIL", "Phones of silence and noise, between colons; the first may come between words")
    sil_prob: float = option(0.5, "Probability of silence after a word; below 1", minimum=0)
    position_dependent_phones: bool = option(True, "Mark phones by their place in the word: _B, _I, _E or _S")

    def __post_init__(self) -> None:
        silences = self.silence_phones.split(":")
        if not all(map(is_phone_name, silences)) or len(set(silences)) < len(silences):
            raise KaldinatError(f"--silence-phones={self.silence_phones} is not valid: give names such as SIL:SPN")
        if self.oov in RESERVED_WORDS or self.oov.split() != [self.oov]:
            raise KaldinatError(f"--oov={self.oov} is not valid: give one ordinary word, such as <UNK>")
        if self.sil_prob >= 1:
            raise KaldinatError(f"--sil-prob={self.sil_prob:g} is too large: give less than 1")


def _hmm(*states: Mapping[int, float]) -> Hmm:
    emitting = (HmmState(index, index, tuple(arcs.items())) for index, arcs in enumerate(states))
    return (*emitting, HmmState(NO_PDF, NO_PDF, ()))


# Kaldi's usual shapes: three states in a row, and five for silence, whose middle three connect freely.
_SPEECH = _hmm(*({state: 0.75, state + 1: 0.25} for state in range(3)))
_SILENCE = _hmm(dict.fromkeys(range(4), 0.25), *[dict.fromkeys(range(1, 5), 0.25)] * 3, {4: 0.75, 5: 0.25})


_Tables = dict[str, Iterable[Iterable[object]]]  # the rows of each file, by its name


class _Inventory:
    """The pronunciations, and the symbols numbered as Kaldi numbers them."""

    def __init__(self, lexicon: Sequence[Pronunciation], options: LangOptions) -> None:
        silences = options.silence_phones.split(":")
        if all(entry.word != options.oov for entry in lexicon):
            lexicon = [Pronunciation(options.oov, 1.0, (silences[-1],)), *lexicon]
        speech = sorted({phone for entry in lexicon for phone in entry.phones} - set(silences))
        if not speech:
            raise KaldinatError(
                "The lexicon has only silence phones: check it" + advice("silence-phones", " and --silence-phones")
            )
        marks = list(POSITIONS) if options.position_dependent_phones else []
        self.lexicon = [entry._replace(phones=with_positions(entry.phones)) for entry in lexicon] if marks else lexicon
        # The variants of one phone form a set, and one position in every phone forms a question.
        silence_sets = [[phone + mark for mark in ["", *marks]] for phone in silences]
        speech_sets = [[phone + mark for mark in marks or [""]] for phone in speech]
        self.sets = silence_sets + speech_sets
        self.questions = [*zip(*speech_sets, strict=True), *zip(*silence_sets, strict=True)] if marks else []
        self.silence = [phone for group in silence_sets for phone in group]
        self.speech = [phone for group in speech_sets for phone in group]
        numbers = disambiguation_numbers([entry.phones for entry in self.lexicon])
        self.disambig = [f"#{number}" for number in range(max(numbers) + 2)]  # the last follows optional silence
        self.phones = {name: n for n, name in enumerate(["<eps>", *self.silence, *self.speech, *self.disambig])}
        vocabulary = sorted({entry.word for entry in lexicon})
        self.words = {name: n for n, name in enumerate([RESERVED_WORDS[0], *vocabulary, *RESERVED_WORDS[1:]])}

    def ids(self, phones: Iterable[str]) -> list[int]:
        return [self.phones[phone] for phone in phones]


def _with_lexicons_silences(options: LangOptions, phones: set[str], lexicon: Path) -> LangOptions:
    """Left at its default, --silence-phones follows a lexicon that has other names for silence and noise."""
    listed = [lexicon.with_name(name) for name in ("optional_silence.txt", "silence_phones.txt")]
    stated = [phone for path in listed if path.is_file() for line in read_lines(path) for phone in line.split()]
    usual = [phone for phone in ("sil", "SIL", "spn", "SPN", "nsn", "NSN") if phone in phones]
    found = list(dict.fromkeys(stated or usual))
    given = options.silence_phones.split(":")
    missed = [phone for phone in found if phone not in given and phone in phones]
    if not missed:
        return options
    if given != ["SIL"] or "SIL" in phones:
        remedy = advice("silence-phones", "add to --silence-phones", "in the lexicon, write SIL for")
        logger.warning("Taking %s for speech: %s any that is silence or noise", " ".join(missed), remedy)
        return options
    silences = ":".join(found if stated or "sil" in found else ["SIL", *found])
    logger.info("Taking the lexicon's own silence phones: --silence-phones=%s", silences)
    return replace(options, silence_phones=silences)


def prepare_lang(lexicon: Path, arpa: Path, lang: Path, options: LangOptions) -> None:
    """Writes a lang directory, as Kaldi's prepare_lang.sh and format_lm.sh do together."""
    entries = read_lexicon(lexicon)
    options = _with_lexicons_silences(options, {phone for entry in entries for phone in entry.phones}, lexicon)
    inventory = _Inventory(entries, options)
    grammar = compile_arpa(arpa, inventory.words)
    record = {"lexicon": lexicon, "arpa": arpa, "options": options}
    with output_dir(lang, "prepare-lang", record, "words.txt", ["phones/*", "tmp/", "G.carpa"]) as out:
        _write_lang(out.staging, inventory, grammar, options)
    logger.info("Wrote %s: %d pronunciations, %d phones.", lang, len(inventory.lexicon), len(inventory.sets))


def _write_lang(lang: Path, inventory: _Inventory, grammar: Fst, options: LangOptions) -> None:
    phones, words = inventory.phones, inventory.words
    entries = [(words[word], prob, inventory.ids(spelling)) for word, prob, spelling in inventory.lexicon]
    silence = phones[inventory.silence[0]]
    marked, _ = disambiguated_lexicon_fst(entries, silence, options.sil_prob, phones["#0"], words["#0"])
    write_fst(lang / "L.fst", lexicon_fst(entries, [silence], options.sil_prob))
    write_fst(lang / "L_disambig.fst", marked)
    write_fst(lang / "G.fst", grammar)
    hmms = dict.fromkeys(inventory.ids(inventory.speech), 0) | dict.fromkeys(inventory.ids(inventory.silence), 1)
    with write_object(lang / "topo", binary=False) as writer:
        write_topology(writer, Topology((_SPEECH, _SILENCE), hmms))
    tables: _Tables = {
        "oov.txt": [[options.oov]],
        "oov.int": [[words[options.oov]]],
        "phones.txt": phones.items(),
        "words.txt": words.items(),
        **{f"phones/{name}": rows for name, rows in _phone_tables(inventory).items()},
    }
    (lang / "phones").mkdir()
    for name, rows in tables.items():
        write_text(lang / name, "".join(" ".join(map(str, row)) + "\n" for row in rows))


def _phone_tables(inventory: _Inventory) -> _Tables:
    """The files in phones/."""
    tables: _Tables = {
        "wdisambig.txt": [["#0"]],
        "wdisambig_phones.int": [[inventory.phones["#0"]]],
        "wdisambig_words.int": [[inventory.words["#0"]]],
    }

    def add(name: str, rows: Sequence[Sequence[str]], prefix: Sequence[str] = ()) -> None:
        tables[f"{name}.txt"] = [[*prefix, *row] for row in rows]
        tables[f"{name}.int"] = [[*prefix, *inventory.ids(row)] for row in rows]

    lists = {
        "silence": inventory.silence,
        "context_indep": inventory.silence,
        "optional_silence": inventory.silence[:1],
        "nonsilence": inventory.speech,
        "disambig": inventory.disambig,
    }
    for name, phones in lists.items():
        add(name, [[phone] for phone in phones])
        tables[f"{name}.csl"] = [[":".join(map(str, inventory.ids(phones)))]]
    add("sets", inventory.sets)
    add("roots", inventory.sets, prefix=("shared", "split"))
    add("extra_questions", inventory.questions)
    if inventory.questions:
        places = [(phone, POSITIONS.get(phone[-2:], "nonword")) for phone in inventory.silence + inventory.speech]
        tables["word_boundary.txt"] = places
        tables["word_boundary.int"] = [(inventory.phones[phone], place) for phone, place in places]
    spellings = sorted([("<eps>", (inventory.silence[0],)), *((word, phones) for word, _, phones in inventory.lexicon)])
    return tables | {
        "align_lexicon.txt": ((word, word, *phones) for word, phones in spellings),
        "align_lexicon.int": ([inventory.words[word]] * 2 + inventory.ids(phones) for word, phones in spellings),
    }
