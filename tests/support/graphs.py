"""Kaldi's tiny system, and ways to compare graphs."""

import numpy as np

from kaldinat.directories.data import DataDir
from kaldinat.directories.lang import Lang
from kaldinat.formats.codecs import INT_VECTOR, MATRIX
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.tree import read_tree
from kaldinat.formats.tables import read_table
from kaldinat.models.tree import PDF_CLASS, Split, Table, Tree
from kaldinat.search.decoder import Decoder, SearchOptions
from kaldinat.training.trees.building import untrained_transitions
from tests.conftest import TINY

EXHAUSTIVE = SearchOptions(beam=1e6)


class TinySystem:
    def __init__(self):
        self.lang = Lang(TINY / "lang")
        self.tree = read_tree(TINY / "gmm/tree")
        self.transitions = read_model(TINY / "gmm/final.mdl").transitions
        self.alignments = dict(read_table(TINY / "gmm/ali.txt", INT_VECTOR))
        self.feats = dict(read_table(TINY / "tables/feats.ark", MATRIX))
        self.word_ids = {key: self.lang.word_ids(words) for key, words in DataDir(TINY / "data").text.items()}


def random_system(topology, width, centre, rng):
    """A tree whose pdfs depend on every phone of the window, and its transition model."""
    pdfs = iter(range(1 << 20))

    def ask(keys):
        if not keys:
            return next(pdfs)
        yes = frozenset(np.flatnonzero(rng.random(topology.phones[-1] + 1) < 0.5).tolist())
        return Split(keys[0], yes, ask(keys[1:]), ask(keys[1:]))

    keys = [key for key in range(width) if key != centre]
    by_phone = [Table(PDF_CLASS, tuple(ask(keys) for _ in range(topology.num_pdf_classes(p)))) for p in topology.phones]
    tree = Tree(width, centre, Table(centre, (None, *by_phone)))
    return tree, untrained_transitions(tree, topology)


def random_path(fst, num_ids, seed, frames=60):
    """The best path under random scores of the transition ids."""
    scores = np.random.default_rng(seed).normal(0, 3, (frames, num_ids + 1)).astype(np.float32)
    path = Decoder(fst, np.arange(num_ids + 1)).best_path([scores], 1.0, EXHAUSTIVE)
    assert path.reached_final
    return path


def assert_equivalent(ours, theirs, num_ids, tolerance=0.01, trials=10):
    for seed in range(trials):
        first, second = (random_path(fst, num_ids, seed) for fst in (ours, theirs))
        totals = [path.graph_cost + path.acoustic_cost for path in (first, second)]
        np.testing.assert_allclose(*totals, atol=tolerance)
        np.testing.assert_array_equal(first.alignment, second.alignment)
        np.testing.assert_array_equal(first.words, second.words)
