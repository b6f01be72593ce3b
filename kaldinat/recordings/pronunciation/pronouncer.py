"""Gives each word of some transcripts its pronunciations, from the best source that has any."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from math import prod
from pathlib import Path

from kaldinat.corpus.espeak import find_voice
from kaldinat.errors import KaldinatError
from kaldinat.formats.lexicon import Pronunciation
from kaldinat.log import logger
from kaldinat.options import option
from kaldinat.recordings.dictionary import Entries, find_dictionary, read_entries
from kaldinat.recordings.pronunciation.g2p import G2p, Variants
from kaldinat.recordings.pronunciation.numbers import Numbers, has_digits, language_of, number_language
from kaldinat.recordings.pronunciation.spelling import LETTERS, by_espeak, by_letters, nearest_phones
from kaldinat.recordings.text import KnownWords, is_event, split_words

GUESSES = "pronunciations.txt"
UNKNOWN = "unknown_words.tsv"
_LEAST_TO_LEARN_FROM = 100  # words
_MOST_COMBINATIONS = 8  # of the pronunciations of a word and its clitic
_MOST_OF_A_READING = 2
_MOST_STRANGE = 0.3  # of the phones that are made, the model may lack this fraction
_FEW = 3  # different words, which may all be unknown by chance


@dataclass(frozen=True)
class PronunciationOptions:
    language: str = option("", "That in which numbers are read, such as es; by default the dictionary's")
    pronunciations: str = option("", f"A corrected {GUESSES}, or other words that go before the dictionary's")


class Pronouncer:
    """`source` is a dictionary, LETTERS or a language. With a model's `phones`, no others are used."""

    def __init__(
        self, source: Path, options: PronunciationOptions = PronunciationOptions(), phones: Collection[str] = ()
    ) -> None:
        self.path = find_dictionary(source)
        self._phones = phones
        self._voice = "" if self.path or str(source) == LETTERS else _voice_of(source)
        self._language = _number_language(options.language) if options.language else number_language(self._voice)
        self._corrected = read_entries(Path(options.pronunciations), phones) if options.pronunciations else {}
        self.listed = (read_entries(self.path, phones) if self.path else {}) | self._corrected
        self.known = KnownWords(self.listed)
        self._made: Entries = {}

    def words_of(self, text: str) -> list[str]:
        return split_words(text, self.known)

    def entries(self, words: Iterable[str]) -> Entries:
        """Of those of the words that have any, and of <unk>."""
        words = dict.fromkeys([*words, "<unk>"])
        new = [word for word in words if not (is_event(word) or self._listed(word) or word in self._made)]
        numbers = self._numbers(words) if any(map(has_digits, new)) else None
        readings = {word: numbers.readings(word) for word in new if numbers and has_digits(word)}
        parts = {text: self.words_of(text) for own in readings.values() for text in own}
        self._make([*(word for word in new if not readings.get(word)), *(w for own in parts.values() for w in own)])
        for word, own in readings.items():
            variants: Variants = {}
            for text, weight in own.items():
                variants = variants | self._joined(parts[text], weight) | variants
            self._made.setdefault(word, _entries_of(word, variants))
        return {word: found for word in words if (found := self._listed(word) or self._made.get(word))}

    def guesses(self, words: Iterable[str]) -> Entries:
        """Those that are not the dictionary's own, for the user to correct. They are from `entries`."""
        return self._corrected | {word: self._made[word] for word in words if self._made.get(word)}

    def lacks(self, word: str) -> bool:
        """After `entries`: whether its pronunciation is a guess from the dictionary, or it has none."""
        if is_event(word) or self._listed(word):
            return False
        return not self._made.get(word) or bool(self.path and not has_digits(word))

    def _listed(self, word: str) -> list:
        """A word such as "l'eau" or "Ann's" may be in the dictionary as two."""
        if word in self.listed or "'" not in word:
            return self.listed.get(word, [])
        for cut in word.index("'") + 1, word.rindex("'"):
            pairs = product(self.listed.get(word[:cut], []), self.listed.get(word[cut:], []))
            if joined := [
                (Pronunciation(word, first.probability * last.probability, first.phones + last.phones), pauses)
                for (first, _), (last, pauses) in islice(pairs, _MOST_COMBINATIONS)
            ]:
                return joined
        return []

    def _make(self, words: Iterable[str]) -> None:
        new = [word for word in dict.fromkeys(words) if not self._listed(word) and word not in self._made]
        if not new:
            return
        if self.path:
            made = [self._g2p.guess(word) if self._g2p and not has_digits(word) else {} for word in new]
        else:
            made = self._in_phones_of_model(by_espeak(new, self._voice) if self._voice else list(map(by_letters, new)))
        self._made |= {word: _entries_of(word, variants) for word, variants in zip(new, made, strict=True)}

    def _in_phones_of_model(self, made: list[Variants]) -> list[Variants]:
        used = Counter(phone for variants in made for phones in variants for phone in phones)
        strange = [phone for phone, _ in used.most_common() if self._phones and phone not in self._phones]
        if not strange:
            return made
        if len(strange) > _FEW and sum(used[phone] for phone in strange) > _MOST_STRANGE * used.total():
            raise KaldinatError(
                f"The model lacks phones of {self._voice or LETTERS}, such as {' '.join(strange[:8])}: "
                "give the dictionary, language or letters that it was trained with"
            )
        logger.warning("The model lacks the phones %s: others like them are taken", " ".join(strange[:8]))
        return [{nearest_phones(phones, self._phones): weight for phones, weight in own.items()} for own in made]

    def _joined(self, words: Sequence[str], weight: float) -> Variants:
        """The likeliest pronunciations of several words in a row."""
        choices = [[entry for entry, _ in self._listed(word) or self._made[word]] for word in words]
        variants = {}
        for entries in islice(product(*choices), _MOST_OF_A_READING):
            phones = tuple(phone for entry in entries for phone in entry.phones)
            variants[phones] = weight * prod(entry.probability for entry in entries)
        return variants

    @cached_property
    def _g2p(self) -> G2p | None:
        spoken = [(word, own[0][0].phones) for word, own in self.listed.items() if word[:1].isalpha()]
        return G2p(spoken) if len(spoken) >= _LEAST_TO_LEARN_FROM else None

    def _numbers(self, words: Collection[str]) -> Numbers | None:
        """Where CLDR has no rules, eSpeak NG reads the digits in its own way."""
        if not self._language and not self._voice:
            self._language = language_of(self.listed if self.path else words)
            if not self._language:
                logger.warning("The language of the numbers is not known, so they are not read: give --language")
        return Numbers(self._language) if self._language else None


def _entries_of(word: str, variants: Variants) -> list:
    best = max(variants.values(), default=1)
    ordered = sorted(variants.items(), key=lambda each: -each[1])
    return [(Pronunciation(word, max(weight / best, 0.01), phones), None) for phones, weight in ordered if phones]


def _voice_of(source: Path) -> str:
    remedy = f"give a file with a word and its phones on each line, a language such as spanish or es, or {LETTERS}"
    voice = re.fullmatch(r"[\w (),-]+", str(source)) and find_voice(str(source), f"There is no dictionary {source}")
    if not voice:
        raise KaldinatError(f"{source} is no dictionary: {remedy}")
    return voice


def _number_language(name: str) -> str:
    is_code = re.fullmatch(r"[a-zA-Z]{2,3}([-_]\w+)?", name)
    language = number_language(name if is_code else find_voice(name, f"--language={name} is no code such as es"))
    if not language:
        raise KaldinatError(f"There are no rules for numbers in --language={name}: give a code such as es, or none")
    return language


def warn_of_unknown(words: Mapping[Pronouncer, Sequence[str]], folder: Path | None = None) -> Counter[str]:
    """Counts the words that their dictionaries lack. If that is all of them, it is of another language."""
    spoken = Counter(word for own in words.values() for word in own if not is_event(word))
    unknown = Counter[str]()
    guessed = set[str]()
    for pronouncer, own in words.items():
        guessed |= pronouncer.entries(own).keys()
        unknown.update(filter(pronouncer.lacks, own))
    if unknown:
        commonest = " ".join(word for word, _ in unknown.most_common(5))
        message = f"{unknown.total()} of the {spoken.total()} words are not in the dictionary, such as {commonest}"
        if unknown == spoken and len(spoken) > _FEW:
            raise KaldinatError(f"{message}: give a dictionary of the transcripts' language")
        count = sum(unknown[word] for word in guessed)
        fates = [f"{count} get a guessed pronunciation"] * bool(count)
        fates += [f"{unknown.total() - count} are aligned as spoken noise"] * (count < unknown.total())
        advice = f". Correct or add them in {folder / GUESSES}, and give that as --pronunciations" if folder else ""
        logger.warning("%s. Of these, %s%s", message, " and ".join(fates), advice)
    return unknown
