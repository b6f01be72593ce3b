"""A pronunciation dictionary in a model's phones, and the lexicon and graphs of some words from it."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from itertools import islice, product
from pathlib import Path

from kaldinat.errors import KaldinatError
from kaldinat.formats.lexicon import (
    Pauses,
    Pronunciation,
    read_align_lexicon,
    read_lexicon_with_pauses,
    with_positions,
    without_position,
)
from kaldinat.formats.text import composed
from kaldinat.log import logger
from kaldinat.models.fst import Fst
from kaldinat.recordings.pretrained import PretrainedModel
from kaldinat.recordings.text import folded, is_event, split_words
from kaldinat.search.ctm import CtmMaker
from kaldinat.search.graphs.lexicon import Lexicon
from kaldinat.search.graphs.lexicon_fst import Entry, disambiguated_lexicon_fst, lexicon_fst, pausing_lexicon_fst
from kaldinat.search.graphs.training import TrainingGraphCompiler

_FEW = 3  # different words, which may all be unknown by chance
_MOST_COMBINATIONS = 8  # of the pronunciations of a word and its clitic


def read_dictionary(path: Path) -> dict[Pronunciation, Pauses | None]:
    """From a file, or a lang or graph directory."""
    if (listed := path / "phones/align_lexicon.txt").is_file():
        return dict.fromkeys(read_align_lexicon(listed))
    if not path.is_file() or path.suffix == ".zip":
        raise KaldinatError(f"{path} is no dictionary: give a file with a word and its phones on each line")
    return read_lexicon_with_pauses(path)


class Dictionary:
    """Words are looked up in their folded form."""

    def __init__(self, path: Path, model: PretrainedModel) -> None:
        self.model = model
        self._entries: dict[str, list[tuple[Pronunciation, Pauses]]] = {}
        self._phones = {composed(name): number for name, number in model.phones.items()}
        self._by_position = any(name.endswith("_B") for name in self._phones)
        known = {without_position(name) for name in self._phones}
        strange = Counter[str]()
        entries = read_dictionary(path)
        for entry, pauses in entries.items():
            if missing := [phone for phone in entry.phones if phone not in known and composed(phone) not in known]:
                strange[missing[0]] += 1
            else:
                usual = pauses or Pauses(model.pauses.after_word)
                self._entries.setdefault(folded(entry.word), []).append((entry, usual))
        if strange:
            message = (
                f"{strange.total()} of the {len(entries)} pronunciations in {path} have phones that the model lacks, "
                f"such as {' '.join(phone for phone, _ in strange.most_common(8))}"
            )
            if 2 * strange.total() > len(entries):
                raise KaldinatError(f"{message}: give the dictionary that belongs to the model")
            logger.warning("%s; they are left out", message)

    def words_of(self, text: str) -> list[str]:
        return split_words(text, self._entries)

    @property
    def spellings(self) -> dict[str, str]:
        """Each word as the dictionary first writes it, and its folded form."""
        return {entries[0][0].word: word for word, entries in self._entries.items()}

    def warn_of_unknown(self, texts: Iterable[str], advice: str = "") -> Counter[str]:
        """Counts the words that it lacks. If it has none of them, it is of another language."""
        counts = Counter(word for text in texts for word in self.words_of(text) if not is_event(word))
        unknown = Counter({word: count for word, count in counts.items() if not self._found(word)})
        if unknown:
            commonest = " ".join(word for word, _ in unknown.most_common(5))
            message = f"{unknown.total()} of the {counts.total()} words are not in the dictionary, such as {commonest}"
            if unknown == counts and len(counts) > _FEW:
                raise KaldinatError(f"{message}: give a dictionary of the transcripts' language")
            logger.warning("%s. They are aligned as spoken noise%s", message, advice)
        return unknown

    def excerpt(self, texts: Iterable[str]) -> str:
        """A dictionary, in MFA's format, that gives these texts the same words and pronunciations."""
        words = dict.fromkeys(word for text in texts for word in self.words_of(text))
        entries = [(word, *each) for word in words for each in self._found(word)]
        entries += [("<unk>", *each) for each in self._stand_in]
        return "".join(
            f"{word}\t{entry.probability:.6e}\t{pauses.after_word:f}\t{pauses.after_silence:f}\t"
            f"{pauses.after_speech:f}\t{' '.join(entry.phones)}\n"
            for word, entry, pauses in entries
        )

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

    @cached_property
    def compiler(self) -> TrainingGraphCompiler:
        """Without a lexicon of its own."""
        return TrainingGraphCompiler(
            self.model.tree, self.model.transitions, lexicon_fst([], [self.model.silence], 0.5)
        )


class Vocabulary:
    """Numbers some words from 1. Lexicons are built for the words in hand, as a whole dictionary would take seconds."""

    def __init__(self, dictionary: Dictionary, words: Iterable[str]) -> None:
        self._model = model = dictionary.model
        self.names = ["", *dict.fromkeys(words)]
        self._ids = {word: number for number, word in enumerate(self.names)}
        self._entries = [[], *(dictionary.entries(word, self._ids[word]) for word in self.names[1:])]
        fst = pausing_lexicon_fst([each for own in self._entries for each in own], model.silence, model.pauses)
        self.compiler = dictionary.compiler.with_lexicon(lexicon := Lexicon(fst))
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
