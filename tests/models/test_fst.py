import numpy as np

from kaldinat.models.fst import Fst, Lattice
from kaldinat.search.decoder import Decoder, SearchOptions
from tests.support.paths import Walk, assert_same_walks, graph_walks, lattice_walks, random_graph


def test_a_careful_graph_has_the_same_paths(rng):
    fst, loglikes = random_graph(rng, 5, 9, 3), rng.normal(size=(4, 3))
    walks = list(graph_walks(fst, loglikes))
    assert walks
    assert_same_walks(graph_walks(fst.careful(), loglikes), walks)


def test_a_careful_graph_fails_on_speech_beyond_the_transcript():
    fst = Fst.from_arcs(0, [np.inf, np.inf, 0], [0, 1, 1, 2], [1, 1, 2, 2], [0] * 4, [0] * 4, [1, 1, 2, 2])
    said_twice = 20 * np.eye(2)[[0, 0, 1, 1, 0, 0, 1, 1]]
    options = SearchOptions(beam=10, min_active=0)
    assert Decoder(fst, np.array([0, 0, 1])).best_path([said_twice], 1, options).reached_final
    assert not Decoder(fst.careful(), np.array([0, 0, 1])).best_path([said_twice], 1, options).reached_final


def test_wordless_labels_are_on_whole_paths_without_words():
    # Label 1 loops at the start, 2 ends, 3 has a word, 4 leads only to a word, and 5 comes only after one.
    sources, labels, words, targets = [0, 0, 0, 0, 2, 3], [1, 2, 3, 4, 6, 5], [0, 0, 7, 0, 8, 0], [0, 1, 3, 2, 1, 1]
    fst = Fst.from_arcs(0, [np.inf, 0, np.inf, np.inf], sources, labels, words, [0] * 6, targets)
    assert fst.wordless_labels().tolist() == [1, 2]


def test_a_lattice_is_sorted_and_loses_its_dead_ends():
    sources, targets, words = np.int32([[0, 2, 2, 1, 4], [5, 1, 3, 0, 0], [0, 7, 9, 8, 9]])
    lattice = Lattice.from_arcs(2, 5, sources, targets, words, (words, words), np.arange(6), np.arange(1, 6))
    assert lattice.next_states.tolist() == [1, 2, 3]
    assert list(lattice_walks(lattice)) == [Walk((7, 8), (2, 4, 1), 15, 15)]
