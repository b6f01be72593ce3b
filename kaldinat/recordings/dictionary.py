"""A pronunciation dictionary in a model's phones, and the lexicon and graphs of some words from it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import astuple
from itertools import islice, product
from pathlib import Path
from typing import Any

from kaldinat.errors import KaldinatError
from kaldinat.formats.lexicon import (
    Pauses,
    Pronunciation,
    read_align_lexicon,
    read_lexicon_with_pauses,
    with_positions,
    without_position,
)
from kaldinat.formats.mfa import DEFAULT_SPEAKER, dictionaries_by_speaker
from kaldinat.formats.text import composed
from kaldinat.log import logger
from kaldinat.models.fst import Fst
from kaldinat.recordings.pretrained import PretrainedModel
from kaldinat.recordings.text import KnownWords, folded, is_event, split_words
from kaldinat.search.ctm import CtmMaker
from kaldinat.search.graphs.lexicon import Lexicon
from kaldinat.search.graphs.lexicon_fst import Entry, disambiguated_lexicon_fst, pausing_lexicon_fst

_FEW = 3  # different words, which may all be unknown by chance
_MOST_COMBINATIONS = 8  # of the pronunciations of a word and its clitic

_Entries = dict[str, list[tuple[Pronunciation, Pauses]]]  # by folded word


def read_dictionary(path: Path) -> dict[Pronunciation, Pauses | None]:
    """From a file, or a lang or graph directory. Of MFA's dictionaries by speaker, it is the default one."""
    path = dictionaries_by_speaker(path)[DEFAULT_SPEAKER]
    if (listed := path / "phones/align_lexicon.txt").is_file():
        return dict.fromkeys(read_align_lexicon(listed))
    if not path.is_file() or path.suffix == ".zip":
        raise KaldinatError(f"{path} is no dictionary: give a file with a word and its phones on each line")
    faults: list[str] = []
    try:
        return read_lexicon_with_pauses(path, faults.append)
    except KaldinatError as error:
        raise KaldinatError(faults.pop(0) if faults else str(error)) from None
    finally:
        if faults:
            logger.warning("%d lines of the dictionary are faulty. The first is %s", len(faults), faults[0])


class Dictionary:
    """Words are looked up in their folded form."""

    def __init__(self, model: PretrainedModel, entries: _Entries) -> None:
        self.model = model
        self.known = KnownWords(entries)
        self._entries = entries
        self._phones = {composed(name): number for name, number in model.phones.items()}
        self._by_position = any(name.endswith("_B") for name in self._phones)

    @classmethod
    def read(cls, path: Path, model: PretrainedModel) -> "Dictionary":
        """Without the pronunciations that the model has no HMMs for."""
        usable: _Entries = {}
        known = {without_position(composed(name)) for name in model.phones}
        strange = Counter[str]()
        entries = read_dictionary(path)
        for entry, pauses in entries.items():
            if missing := [phone for phone in entry.phones if phone not in known and composed(phone) not in known]:
                strange[missing[0]] += 1
            else:
                usual = pauses or Pauses(model.pauses.after_word)
                usable.setdefault(folded(entry.word), []).append((entry, usual))
        if strange:
            message = (
                f"{strange.total()} of the {len(entries)} pronunciations in {path} have phones that the model lacks, "
                f"such as {' '.join(phone for phone, _ in strange.most_common(8))}"
            )
            if 2 * strange.total() > len(entries):
                raise KaldinatError(f"{message}: give the dictionary that belongs to the model")
            logger.warning("%s; they are left out", message)
        return cls(model, usable)

    def words_of(self, text: str) -> list[str]:
        return split_words(text, self.known)

    @property
    def spellings(self) -> dict[str, str]:
        """Each word as the dictionary first writes it, and its folded form."""
        return {entries[0][0].word: word for word, entries in self._entries.items()}

    def lacks(self, word: str) -> bool:
        return not is_event(word) and not self._found(word)

    def excerpt(self, words: Iterable[str]) -> dict[str, Any]:
        """All that these words need, for JSON. A job reads it far more quickly than the whole."""
        return {
            word: [[entry.probability, entry.phones, astuple(pauses)] for entry, pauses in found]
            for word in {*words, "<unk>"}
            if (found := self._found(word))
        }

    @classmethod
    def of_excerpt(cls, model: PretrainedModel, excerpt: Mapping[str, Any]) -> "Dictionary":
        entries = {
            word: [(Pronunciation(word, weight, tuple(phones)), Pauses(*pauses)) for weight, phones, pauses in found]
            for word, found in excerpt.items()
        }
        return cls(model, entries)

    @property
    def _stand_in(self) -> list[tuple[Pronunciation, Pauses]]:
        usual = Pronunciation("<unk>", 1.0, (self.model.unknown_phone,)), Pauses(self.model.pauses.after_word)
        return self._entries.get("<unk>", [usual])

    def entries(self, word: str, number: int) -> list[tuple[Entry, Pauses]]:
        """For the word under this id."""
        found = self._found(word) or self._stand_in
        unique = {each.phones: (each.probability, pauses) for each, pauses in found}
        return [((number, weight, self._ids(phones)), pauses) for phones, (weight, pauses) in unique.items()]

    def _found(self, word: str) -> list[tuple[Pronunciation, Pauses]]:
        """A word such as "l'eau" or "Ann's" may be in the dictionary as two."""
        if word in self._entries or "'" not in word:
            return self._entries.get(word, [])
        for cut in word.index("'") + 1, word.rindex("'"):
            pairs = product(self._entries.get(word[:cut], []), self._entries.get(word[cut:], []))
            if joined := [
                (Pronunciation(word, first.probability * last.probability, first.phones + last.phones), pauses)
                for (first, _), (last, pauses) in islice(pairs, _MOST_COMBINATIONS)
            ]:
                return joined
        return []

    def _ids(self, phones: tuple[str, ...]) -> list[int]:
        plain = tuple(map(composed, phones))
        marked = with_positions(plain) if self._by_position else plain
        try:
            return [
                self._phones.get(first) or self._phones[second] for first, second in zip(marked, plain, strict=True)
            ]
        except KeyError:
            raise KaldinatError(f"The model has no HMM for {' '.join(marked)}: use its own dictionary") from None


def warn_of_unknown(unknown: Counter[str], words: Iterable[str], advice: str = "") -> None:
    """`unknown` are those of the words that the dictionary lacks. If that is all, it is of another language."""
    counts = Counter(word for word in words if not is_event(word))
    if unknown:
        commonest = " ".join(word for word, _ in unknown.most_common(5))
        message = f"{unknown.total()} of the {counts.total()} words are not in the dictionary, such as {commonest}"
        if unknown == counts and len(counts) > _FEW:
            raise KaldinatError(f"{message}: give a dictionary of the transcripts' language")
        logger.warning("%s. They are aligned as spoken noise%s", message, advice)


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
