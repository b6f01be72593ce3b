"""A system of Aurora 4's size, and speech drawn from it. It stands in for that task's cost, not its error rate."""

from pathlib import Path
from typing import Any

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.formats.fst.graphs import write_fst
from kaldinat.formats.models.acoustic import write_model
from kaldinat.models.acoustic import AcousticModel
from kaldinat.models.fst import Fst
from kaldinat.models.gmm import GmmSet
from kaldinat.models.transitions import NO_PDF, HmmState, Topology, TransitionModel

_PDFS, _MIXTURE, _STATES = 3000, 16, 3  # each triphone has its own three pdfs
_WORDS, _WORD_TRIPHONES, _FIRST_TRIPHONES, _BIGRAMS_A_WORD = 5000, 6, 200, 70
_WORDS_SAID, _STAY = 12, 0.7  # an utterance lasts about 7 s
_SHIFT = 0.3  # standard deviations by which a Gaussian is moved from the real one that it stems from
_BLUR = 5.0  # on variances, so that a beam of 13 follows some 4,000 arcs a frame and not 200


class SyntheticSystem:
    """Pdf p has the transition ids 2p + 1 (stay) and 2p + 2 (leave)."""

    def __init__(self, real: GmmSet) -> None:
        rng = self._rng = np.random.default_rng(0)
        parents = np.repeat(rng.integers(real.num_pdfs, size=_PDFS), _MIXTURE)
        chosen = real.offsets[parents] + rng.integers(real.sizes[parents])
        variances = _BLUR * real.variances[chosen]
        means = rng.normal(real.means[chosen], _SHIFT * np.sqrt(real.variances[chosen]))
        weights = np.full(len(chosen), 1 / _MIXTURE)
        self.gmms = GmmSet(np.arange(_PDFS + 1) * _MIXTURE, weights, means, variances)
        triphones = rng.integers(_PDFS // _STATES, size=(_WORDS, _WORD_TRIPHONES))
        triphones[:, 0] %= _FIRST_TRIPHONES
        self._word_pdfs = (_STATES * triphones[..., None] + np.arange(_STATES)).reshape(_WORDS, -1)
        self._successors = rng.integers(_WORDS, size=(_WORDS, _BIGRAMS_A_WORD))

    def write(self, exp: Path) -> Fst:
        (exp / "graph").mkdir(parents=True)
        hmm = [HmmState(k, k, ((k, _STAY), (k + 1, 1 - _STAY))) for k in range(_STATES)]
        pdfs, phones = np.arange(_PDFS), range(1, _PDFS // _STATES + 1)
        topology = Topology(((*hmm, HmmState(NO_PDF, NO_PDF, ())),), dict.fromkeys(phones, 0))
        tuples = np.column_stack([pdfs // _STATES + 1, pdfs % _STATES, pdfs, pdfs]).astype(np.int32)
        write_model(exp / "final.mdl", AcousticModel(TransitionModel.untrained(topology, tuples), self.gmms))
        graph = self._graph()
        write_fst(exp / "graph" / "HCLG.fst", graph)
        return graph

    def _graph(self) -> Fst:
        """A bigram with back-off. State w follows word w, and state _WORDS has backed off.

        The successors of a state share the HMM of their first triphone; the rest of a word is there once.
        """
        everything = np.arange(_WORDS)
        histories = np.append(np.repeat(everything, _BIGRAMS_A_WORD), np.full(_WORDS, _WORDS))
        words = np.append(self._successors, everything)
        costs = np.log(np.where(histories < _WORDS, 2 * _BIGRAMS_A_WORD, _WORDS))
        _, firsts, head_of = np.unique(histories * _PDFS + self._word_pdfs[words, 0], True, True)
        head_pdfs, tail_pdfs = self._word_pdfs[words[firsts], :_STATES], self._word_pdfs[:, _STATES:]
        heads = _WORDS + 1 + np.arange(head_pdfs.size).reshape(head_pdfs.shape)
        tails = heads[-1, -1] + 1 + np.arange(tail_pdfs.size).reshape(tail_pdfs.shape)
        entry_costs = costs[firsts] - np.log(np.bincount(head_of))
        arcs: list[tuple[Any, ...]] = [  # source, input label, output label, weight, next state
            (histories[firsts], 2 * head_pdfs[:, 0] + 2, 0, entry_costs, heads[:, 0]),
            (heads[head_of, -1], 2 * tail_pdfs[words, 0] + 2, words + 1, costs - entry_costs[head_of], tails[words, 0]),
            (tails[:, -1], 0, 0, 0, everything),
            (everything, 0, 0, np.log(2), _WORDS),
        ]
        for states, pdfs in (heads, head_pdfs), (tails, tail_pdfs):
            arcs += [(states, 2 * pdfs + 1, 0, 0, states), (states[:, :-1], 2 * pdfs[:, 1:] + 2, 0, 0, states[:, 1:])]
        columns = zip(*(np.broadcast_arrays(*group) for group in arcs), strict=True)
        finals = np.where(np.arange(tails[-1, -1] + 1) < _WORDS, 0, np.inf)
        return Fst.from_arcs(_WORDS, finals, *(np.concatenate(column, axis=None) for column in columns))

    def utterance(self) -> tuple[Floats, Ints]:
        """Features and their alignment."""
        rng = self._rng
        words = [rng.integers(_WORDS)]
        while len(words) < _WORDS_SAID:
            words.append(rng.choice(self._successors[words[-1]]) if rng.random() < 0.5 else rng.integers(_WORDS))
        states = self._word_pdfs[words].ravel()
        lengths = rng.geometric(1 - _STAY, len(states))
        pdfs = np.repeat(states, lengths)
        alignment = 2 * pdfs + 1
        alignment[lengths.cumsum() - lengths] += 1
        chosen = _MIXTURE * pdfs + rng.integers(_MIXTURE, size=len(pdfs))
        feats = rng.normal(self.gmms.means[chosen], np.sqrt(self.gmms.variances[chosen]))
        return feats.astype(np.float32), alignment.astype(np.int32)
