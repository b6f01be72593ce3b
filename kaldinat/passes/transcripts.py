"""Aligns a data directory's utterances to their transcripts, for the align and training steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldinat.arrays import Floats
from kaldinat.compensation.distortion import Distortion
from kaldinat.directories.data import DataDir
from kaldinat.directories.lang import Lang
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.models.tree import read_tree
from kaldinat.models.fst import Fst
from kaldinat.models.transitions import TransitionModel
from kaldinat.options import option
from kaldinat.search.graphs.training import TrainingGraphCompiler
from kaldinat.search.recogniser import AlignOptions, Recogniser, Result


@dataclass(frozen=True)
class StepAlignOptions(AlignOptions):
    """With the defaults of Kaldi's steps."""

    beam: float = option(10.0, "Beam of alignment", above=0)
    retry_beam: float = option(40.0, "Wider beam for a second try; 0 is none", minimum=0)
    acoustic_scale: float = option(0.1, "Scale on acoustic log-likelihoods in alignment", minimum=0)
    self_loop_scale: float = option(0.1, "Scale on staying in a state or leaving it")
    boost_silence: float = option(1.0, "Factor on the likelihood of optional silence in alignment", above=0)


class GraphAligner:
    """Aligns with the steps' care for optional silence, whose phones are `silence`."""

    def __init__(self, transitions: TransitionModel, silence: Sequence[int], options: StepAlignOptions) -> None:
        self.options = options
        self._pause_pdfs = transitions.pdf_of_id[np.isin(transitions.phone_of_id, silence)].tolist()
        boosted = np.isin(transitions.pdf_of_id, self._pause_pdfs)  # as in Kaldi, also in other phones that share them
        self._silence_costs = -options.acoustic_scale * np.log(options.boost_silence) * boosted

    def align(
        self,
        recogniser: Recogniser,
        graph: Fst,
        feats: Floats,
        distortion: Distortion | None,
        refine: bool = True,
        pauses: Callable[[Floats], Floats] | None = None,
    ) -> Result:
        return recogniser.align(
            graph,
            feats,
            self.options,
            distortion,
            refine=refine,
            extra_costs=self._silence_costs,
            pause_pdfs=self._pause_pdfs,
            pauses=pauses,
        )


class TranscriptAligner(GraphAligner):
    def __init__(
        self, data: DataDir, lang: Lang, tree: Path, transitions: TransitionModel, options: StepAlignOptions
    ) -> None:
        if data.text is None:
            raise KaldinatError(f"{data.path / 'text'} is missing: alignment needs transcripts")
        super().__init__(transitions, lang.optional_silence, options)
        self._text, self._lang, self._tree, self._transitions = data.text, lang, tree, transitions

    @cached_property
    def _compiler(self) -> TrainingGraphCompiler:
        return self._lang.compiler(read_tree(self._tree), self._transitions)

    def words(self, key: str) -> list[int]:
        if key not in self._text:
            raise UtteranceError("it has no transcript; add it to text")
        return self._lang.word_ids(self._text[key])

    def graph(self, key: str) -> Fst:
        return self._compiler.compile(self.words(key))
