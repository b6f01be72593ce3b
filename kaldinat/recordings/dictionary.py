"""A pronunciation dictionary in a model's phones, and the lexicon and graphs of some words from it."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from kaldinat.errors import KaldinatError
from kaldinat.formats.lexicon import (
    Pauses,
    Pronunciation,
    read_align_lexicon,
    read_lexicon_with_pauses,
    with_positions,
)
from kaldinat.formats.mfa import DEFAULT_SPEAKER, dictionaries_by_speaker
from kaldinat.formats.text import composed
from kaldinat.log import logger
from kaldinat.models.fst import Fst
from kaldinat.recordings.pretrained import PretrainedModel
from kaldinat.recordings.text import folded
from kaldinat.search.ctm import CtmMaker
from kaldinat.search.graphs.lexicon import Lexicon
from kaldinat.search.graphs.lexicon_fst import Entry, disambiguated_lexicon_fst, pausing_lexicon_fst

_ALIGN_LEXICON = "phones/align_lexicon.txt"

Entries = dict[str, list[tuple[Pronunciation, Pauses | None]]]  # by folded word


def find_dictionary(name: Path) -> Path | None:
    """The file, or the lang or graph directory. Of MFA's dictionaries by speaker, it is the default one."""
    path = dictionaries_by_speaker(name)[DEFAULT_SPEAKER]
    return path if (path.is_file() and path.suffix != ".zip") or (path / _ALIGN_LEXICON).is_file() else None


def read_dictionary(name: Path) -> dict[Pronunciation, Pauses | None]:
    """Faulty lines are left out, as MFA leaves them out."""
    path = find_dictionary(name)
    if path is None:
        raise KaldinatError(f"{name} is no dictionary: give a file with a word and its phones on each line")
    if path.is_dir():
        return dict.fromkeys(read_align_lexicon(path / _ALIGN_LEXICON))
    faults: list[str] = []
    try:
        return read_lexicon_with_pauses(path, faults.append)
    except KaldinatError as error:
        raise KaldinatError(faults.pop(0) if faults else str(error)) from None
    finally:
        if faults:
            logger.warning("%d lines of the dictionary are faulty. The first is %s", len(faults), faults[0])


def read_entries(path: Path, phones: Collection[str] = ()) -> Entries:
    """With a model's `phones`, pronunciations that have others are left out."""
    usable: Entries = {}
    strange = Counter[str]()
    entries = read_dictionary(path)
    for entry, pauses in entries.items():
        missing = [phone for phone in entry.phones if phones and phone not in phones and composed(phone) not in phones]
        if missing:
            strange[missing[0]] += 1
        else:
            usable.setdefault(folded(entry.word), []).append((entry, pauses))
    if strange:
        message = (
            f"{strange.total()} of the {len(entries)} pronunciations in {path} have phones that the model lacks, "
            f"such as {' '.join(phone for phone, _ in strange.most_common(8))}"
        )
        if 2 * strange.total() > len(entries):
            raise KaldinatError(f"{message}: give the dictionary that belongs to the model")
        logger.warning("%s; they are left out", message)
    return usable


def pronunciations_of(entries: Entries) -> list[Pronunciation]:
    return [entry for own in entries.values() for entry, _ in own]


def entries_from_json(fields: Mapping[str, Any]) -> Entries:
    return {
        key: [
            (Pronunciation(word, weight, tuple(phones)), pauses and Pauses(**pauses))
            for (word, weight, phones), pauses in own
        ]
        for key, own in fields.items()
    }


class Dictionary:
    """Words are looked up in their folded form."""

    def __init__(self, model: PretrainedModel, entries: Entries) -> None:
        self.model = model
        self._entries = entries
        self._phones = {composed(name): number for name, number in model.phones.items()}
        self._by_position = any(name.endswith("_B") for name in self._phones)

    @property
    def spellings(self) -> dict[str, str]:
        """Each word as the dictionary first writes it, and its folded form."""
        return {entries[0][0].word: word for word, entries in self._entries.items()}

    def entries(self, word: str, number: int) -> list[tuple[Entry, Pauses]]:
        """For the word under this id. One that has no pronunciation is spoken noise."""
        noise = Pronunciation("<unk>", 1.0, (self.model.unknown_phone,)), None
        usual = Pauses(self.model.pauses.after_word)
        found = self._entries.get(word) or self._entries.get("<unk>", [noise])
        unique = {each.phones: (each.probability, pauses or usual) for each, pauses in found}
        return [((number, weight, self._ids(phones)), pauses) for phones, (weight, pauses) in unique.items()]

    def _ids(self, phones: tuple[str, ...]) -> list[int]:
        plain = tuple(map(composed, phones))
        marked = with_positions(plain) if self._by_position else plain
        try:
            return [
                self._phones.get(first) or self._phones[second] for first, second in zip(marked, plain, strict=True)
            ]
        except KeyError:
            raise KaldinatError(f"The model has no HMM for {' '.join(marked)}: use its own dictionary") from None


class Vocabulary:
    """Numbers some words from 1. Lexicons are built for the words in hand, as a whole dictionary would take seconds."""

    def __init__(self, dictionary: Dictionary, words: Iterable[str]) -> None:
        self._model = model = dictionary.model
        self.names = ["", *dict.fromkeys(words)]
        self._ids = {word: number for number, word in enumerate(self.names)}
        self._entries = [[], *(dictionary.entries(word, self._ids[word]) for word in self.names[1:])]
        fst = pausing_lexicon_fst([each for own in self._entries for each in own], model.silence, model.pauses)
        self.compiler = model.compiler.with_lexicon(lexicon := Lexicon(fst))
        self.times = CtmMaker(model.transitions, lexicon, [model.silence])
        self.back_off = len(self.names)  # the word #0

    def ids(self, words: Iterable[str]) -> list[int]:
        return [self._ids[word] for word in words]

    def count_phones(self, words: Iterable[int]) -> int:
        return sum(len(self._entries[word][0][0][2]) for word in words)

    def decoding_graph(self, grammar: Fst) -> Fst:
        from kaldinat.search.graphs.decoding import GraphOptions, make_decoding_graph  # OpenFst is slow to load

        model = self._model
        used = sorted(set(grammar.olabels.tolist()) - {0})
        entries = [entry for word in used for entry, _ in self._entries[word]]
        lexicon, marks = disambiguated_lexicon_fst(
            entries, model.silence, 0.5, max(model.phone_names) + 1, self.back_off
        )
        return make_decoding_graph(lexicon, grammar, marks, model.tree, model.transitions, GraphOptions())
