"""Kaldi's language directory. Each file is read when it is first needed."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.fst.graphs import read_fst
from kaldinat.formats.lexicon import RESERVED_WORDS, without_variant
from kaldinat.formats.models.topology import read_topology
from kaldinat.formats.text import composed, iter_lines, read_ints, read_symbols, whole_number
from kaldinat.formats.wire import read_object
from kaldinat.models.fst import Fst
from kaldinat.models.transitions import Topology, TransitionModel
from kaldinat.models.tree import Tree
from kaldinat.search.ctm import CtmMaker
from kaldinat.search.graphs.lexicon import Lexicon
from kaldinat.search.graphs.training import TrainingGraphCompiler


class Lang:
    def __init__(self, path: Path) -> None:
        self.path = Path(path)
        self.file("words.txt")

    def file(self, name: str) -> Path:
        """The path of a file that must exist."""
        path = self.path / name
        if not path.is_file():
            raise KaldinatError(f"{path} is missing: give a lang directory, such as `kaldinat prepare-lang` writes")
        return path

    @cached_property
    def words(self) -> dict[str, int]:
        return read_symbols(self.file("words.txt"))

    @cached_property
    def phones(self) -> dict[str, int]:
        return read_symbols(self.file("phones.txt"))

    @cached_property
    def word_names(self) -> dict[int, str]:
        return {number: word for word, number in self.words.items()}

    @cached_property
    def phone_names(self) -> dict[int, str]:
        return {number: phone for phone, number in self.phones.items()}

    @cached_property
    def topology(self) -> Topology:
        with read_object(self.file("topo")) as reader:
            return read_topology(reader)

    @cached_property
    def lexicon(self) -> Fst:
        return read_fst(self.file("L.fst"))

    @cached_property
    def oov(self) -> int | None:
        """The word that stands for those outside the lexicon."""
        path = self.path / "oov.int"
        return next(iter(read_ints(path)), None) if path.is_file() else None

    @cached_property
    def silence_phones(self) -> list[int]:
        return read_ints(self.file("phones/silence.csl"))

    @cached_property
    def optional_silence(self) -> list[int]:
        return read_ints(self.file("phones/optional_silence.csl"))

    @cached_property
    def context_independent(self) -> list[int]:
        return read_ints(self.file("phones/context_indep.csl"))

    @cached_property
    def disambig(self) -> list[int]:
        return read_ints(self.file("phones/disambig.int"))

    def phone_rows(self, name: str, flags: int = 0) -> list[tuple[list[str], list[int]]]:
        """The lines of a file such as phones/roots.int: some leading words, and then phones."""
        path = self.file(name)
        rows = []
        for number, line in enumerate(iter_lines(path), 1):
            if fields := line.split():
                phones = [whole_number(field, f"{path}, line {number}") for field in fields[flags:]]
                if not phones or not set(phones) <= self.topology.entry_of_phone.keys():
                    raise KaldinatError(f"{path}, line {number}: list one or more phones that topo has")
                rows.append((fields[:flags], phones))
        return rows

    def phone_sets(self, name: str) -> list[list[int]]:
        """The phone ids on each line of phones/<name>.int."""
        return [phones for _, phones in self.phone_rows(f"phones/{name}.int")]

    @cached_property
    def extra_questions(self) -> list[list[int]]:
        return self.phone_sets("extra_questions") if (self.path / "phones/extra_questions.int").is_file() else []

    @cached_property
    def _composed_words(self) -> dict[str, int]:
        return {composed(word): number for word, number in self.words.items()}

    def find_word(self, word: str) -> int | None:
        """In either Unicode form, and with or without Sphinx's number of a pronunciation."""
        if word in RESERVED_WORDS:
            return None
        if word in self.words:
            return self.words[word]
        return self._composed_words.get(composed(word)) or self._composed_words.get(composed(without_variant(word)))

    def word_ids(self, words: Iterable[str]) -> list[int]:
        """A word outside the lexicon gets the id in oov.int."""
        return [self.find_word(word) or self._out_of_vocabulary(word) for word in words]

    def _out_of_vocabulary(self, word: str) -> int:
        if self.oov is None:
            raise UtteranceError(f"{word} is not in {self.path / 'words.txt'}; add it, or name a stand-in in oov.int")
        return self.oov

    def compiler(self, tree: Tree, transitions: TransitionModel) -> TrainingGraphCompiler:
        return TrainingGraphCompiler(tree, transitions, self.lexicon, self.disambig)

    def ctm(self, transitions: TransitionModel) -> CtmMaker:
        return CtmMaker(transitions, Lexicon(self.lexicon, self.disambig), self.optional_silence)


def check_same_phones(*paths: Path) -> None:
    """Refuse two phones.txt that number the phones otherwise. Disambiguation symbols may differ."""
    if all(path.is_file() and ["<eps>", "0"] in map(str.split, iter_lines(path)) for path in paths):  # else no tables
        first, second = ({name: n for name, n in read_symbols(path).items() if name[0] != "#"} for path in paths)
        if first != second:
            raise KaldinatError(f"{paths[0]} and {paths[1]} differ: use a lang directory with the model's phones")
