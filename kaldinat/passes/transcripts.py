"""Aligns a data directory's utterances to their transcripts, for the align and training steps."""

from functools import cached_property
from pathlib import Path

from kaldinat.aliases import old_names
from kaldinat.directories.data import DataDir
from kaldinat.directories.lang import Lang
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.models.tree import read_tree
from kaldinat.models.fst import Fst
from kaldinat.models.transitions import TransitionModel
from kaldinat.search.graphs.training import TrainingGraphCompiler
from kaldinat.search.searches import ForcedAlignment, StepAlignOptions


class TranscriptAligner:
    """Makes the search of each utterance from its transcript."""

    def __init__(
        self, data: DataDir, lang: Lang, tree: Path, transitions: TransitionModel, options: StepAlignOptions
    ) -> None:
        if data.text is None:
            raise KaldinatError(f"{data.path / 'text'} is missing: alignment needs transcripts")
        self._text = data.text
        self._lang = lang
        self._tree = tree
        self._transitions = transitions
        self._options = options

    @cached_property
    def _compiler(self) -> TrainingGraphCompiler:
        return self._lang.compiler(read_tree(self._tree), self._transitions)

    def words(self, key: str) -> list[int]:
        if key not in self._text:
            raise UtteranceError("it has no transcript; add it to text")
        return self._lang.word_ids(self._text[key])

    def graph(self, key: str) -> Fst:
        return self._compiler.compile(self.words(key))

    def search(self, key: str, graph: Fst | None = None) -> ForcedAlignment:
        """Through the utterance's graph, which is compiled unless it is given."""
        return ForcedAlignment.of(
            graph or self.graph(key), self._transitions, self._options, self._lang.optional_silence
        )


__getattr__ = old_names(__name__)
