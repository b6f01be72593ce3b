import numpy as np
import pytest

from kaldinat.errors import UtteranceError
from kaldinat.formats.codecs import INT_VECTOR
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.tree import read_tree
from kaldinat.formats.tables import read_table
from kaldinat.search.alignments import convert_alignment, equal_alignment, phone_starts
from kaldinat.search.decoder import Decoder
from kaldinat.search.graphs.hmms import ContextHmms
from kaldinat.search.graphs.lexicon import Lexicon
from tests.support.graphs import EXHAUSTIVE, TinySystem


@pytest.fixture(scope="module")
def system():
    return TinySystem()


def test_conversion_equals_kaldis(system, tiny):
    new = ContextHmms(read_tree(tiny / "sgmm/tree"), read_model(tiny / "sgmm/final.alimdl").transitions)
    converted = {key: convert_alignment(ids, system.transitions, new) for key, ids in system.alignments.items()}
    np.testing.assert_equal(converted, dict(read_table(tiny / "sgmm/ali.txt", INT_VECTOR)))


def test_phones_are_found_when_self_loops_come_first(system):
    for alignment in system.alignments.values():
        visits = np.split(alignment, np.flatnonzero(~system.transitions.is_self_loop[alignment])[1:])
        unordered = np.concatenate([visit[::-1] for visit in visits])
        np.testing.assert_array_equal(*(phone_starts(system.transitions, ids) for ids in (unordered, alignment)))


@pytest.mark.parametrize("frames", [30, 101])
def test_an_equal_alignment_is_an_even_path_of_the_training_graph(system, rng, frames):
    transitions, words = system.transitions, system.word_ids["f2-00"]
    phones = Lexicon(system.lang.lexicon).spell(words)
    graph = system.lang.compiler(system.tree, transitions).compile(words)
    for _ in range(5):
        alignment = equal_alignment(phones, ContextHmms(system.tree, transitions), frames, rng)
        scores = np.where(alignment[:, None] == np.arange(transitions.num_ids + 1), 0, -100).astype(np.float32)
        path = Decoder(graph, np.arange(transitions.num_ids + 1)).best_path([scores], 1.0, EXHAUSTIVE)
        assert path.reached_final and path.acoustic_cost == 0 and len(alignment) == frames
        assert np.ptp(np.diff(np.flatnonzero(~transitions.is_self_loop[alignment]), append=frames)) <= 1


def test_too_few_frames_are_refused(system, rng):
    phones = Lexicon(system.lang.lexicon).spell(system.word_ids["f2-00"])
    with pytest.raises(UtteranceError, match="14 frames are too few"):
        equal_alignment(phones, ContextHmms(system.tree, system.transitions), 14, rng)
