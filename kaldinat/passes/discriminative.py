"""A training pass whose criterion is boosted MMI."""

from collections.abc import Callable
from functools import cached_property

from kaldinat.compensation.distortion import Distortion
from kaldinat.formats.fst.graphs import LATTICE, read_fst
from kaldinat.models.fst import Lattice
from kaldinat.models.posteriors import Posteriors
from kaldinat.passes.training import TrainingPass
from kaldinat.recognition.pipeline import Recogniser
from kaldinat.search.searches import Decoding
from kaldinat.training.discriminative import Aligned, MmiAccumulation, denominator_search


class MmiPass(TrainingPass):
    """Each utterance's denominator lattice is made in the first iteration."""

    @cached_property
    def accumulation(self) -> MmiAccumulation:
        return MmiAccumulation(self._unadapted.recogniser, self._system.origin, self._setup.mmi)

    def _accumulate(self, key: str, recogniser: Recogniser, utterance: Aligned) -> Distortion:
        features, alignment, start = utterance
        distortion = recogniser.reestimate(features, start, Posteriors.from_alignment(alignment))
        utterance = Aligned(features, alignment, distortion)
        silences = self._setup.lang_dir.silence_phones
        lattice = self._lattices(
            key, lambda: self.accumulation.denominator_lattice(recogniser, self._search, utterance, silences)
        )
        self.accumulation.add_lattice(recogniser, utterance, lattice)
        return distortion

    @cached_property
    def _search(self) -> Decoding:
        assert self._setup.denominator_graph is not None
        graph = read_fst(self._setup.denominator_graph)
        return denominator_search(graph, self._system.model.transitions, self._setup.mmi)

    @cached_property
    def _lattices(self) -> Callable[[str, Callable[[], Lattice]], Lattice]:
        return self._tables.cache("lat.{}.ark", LATTICE)
