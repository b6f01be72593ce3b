"""A training pass whose criterion is boosted MMI."""

from collections.abc import Callable
from functools import cached_property

from kaldinat.arrays import Floats, Ints
from kaldinat.compensation.distortion import Distortion
from kaldinat.formats.fst.graphs import LATTICE, read_fst
from kaldinat.models.fst import Lattice
from kaldinat.models.posteriors import Posteriors
from kaldinat.passes.training import TrainingPass
from kaldinat.search.decoder import Decoder
from kaldinat.search.recogniser import Recogniser
from kaldinat.training.discriminative import MmiAccumulation, competitors


class MmiPass(TrainingPass):
    """Each utterance's lattice of competitors is made in the first iteration."""

    @cached_property
    def accumulation(self) -> MmiAccumulation:
        return MmiAccumulation(self._system.recogniser, self._system.origin, self._setup.mmi)

    def _accumulate(
        self, key: str, recogniser: Recogniser, feats: Floats, alignment: Ints, start: Distortion
    ) -> Distortion:
        distortion = recogniser.refine(feats, start, Posteriors.from_alignment(alignment))
        utterance, options = (recogniser, feats, alignment, distortion), (self._setup.mmi, self._lang.silence_phones)
        lattice = self._lattices(key, lambda: competitors(self._decoder, *utterance, *options))
        self.accumulation.add_lattice(recogniser, feats, alignment, lattice, distortion)
        return distortion

    @cached_property
    def _decoder(self) -> Decoder:
        assert self._setup.competitors is not None
        return self._system.recogniser.decoder(read_fst(self._setup.competitors))

    @cached_property
    def _lattices(self) -> Callable[[str, Callable[[], Lattice]], Lattice]:
        return self._tables.cache("lat.{}.ark", LATTICE)
