import numpy as np
import pytest

from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.codecs import INT_VECTOR, MATRIX
from kaldinat.formats.fst.graphs import FST, read_fst
from kaldinat.formats.models.transitions import write_transitions
from kaldinat.formats.models.tree import read_tree, write_tree
from kaldinat.formats.tables import read_table
from kaldinat.formats.wire import write_object
from kaldinat.models.fst import Fst
from kaldinat.models.transitions import NO_PDF, HmmState, Topology
from kaldinat.search.ctm import Span
from kaldinat.search.decoder import Decoder, SearchOptions
from kaldinat.search.graphs.training import TrainingGraphCompiler
from tests.support.graphs import TinySystem, assert_equivalent, random_path, random_system

CONTEXTS = [(1, 0), (2, 0), (2, 1), (3, 1), (3, 0), (5, 2)]


@pytest.fixture(scope="module")
def system():
    return TinySystem()


def test_alignments_equal_kaldis(system, tiny):
    compiler, transitions = system.lang.compiler(system.tree, system.transitions), system.transitions
    expected = dict(read_table(tiny / "gmm/realigned.txt", INT_VECTOR))
    found = {}
    for key, loglikes in read_table(tiny / "gmm/likes.ark", MATRIX):
        decoder = Decoder(
            compiler.compile(system.word_ids[key]), transitions.pdf_of_id, transitions.scaled_costs(1, 0.1)
        )
        found[key] = decoder.best_path([loglikes], 0.1, SearchOptions(beam=10)).alignment
    np.testing.assert_equal(found, expected)


@pytest.mark.parametrize("lexicon", ["L.fst", "L_disambig.fst"])
def test_graphs_have_kaldis_paths_and_costs(system, tiny, lexicon):
    lexicon = read_fst(tiny / "lang" / lexicon)
    compiler = TrainingGraphCompiler(system.tree, system.transitions, lexicon, system.lang.disambig)
    for key, theirs in read_table(tiny / "gmm/fsts.1.gz", FST):
        assert_equivalent(compiler.compile(system.word_ids[key]), theirs, system.transitions.num_ids)


@pytest.mark.parametrize(("width", "centre"), CONTEXTS)
def test_each_frame_has_the_pdf_of_its_context(system, rng, width, centre):
    tree, transitions = random_system(system.lang.topology, width, centre, rng)
    words = system.lang.word_ids(["ONE", "TWO", "ONE"])
    graph = system.lang.compiler(tree, transitions).compile(words)
    for seed in range(5):
        path = random_path(graph, transitions.num_ids, seed)
        assert path.words.tolist() == words
        spans = system.lang.ctm(transitions).phones(path.alignment)
        padded = [0] * centre + [span.label for span in spans] + [0] * width
        for index, span in enumerate(spans):
            for label in path.alignment[span.start : span.start + span.frames]:
                pdf_class = transitions.tuples[transitions.state_of_id[label], 1]
                assert transitions.pdf_of_id[label] == tree.pdf(padded[index : index + width], pdf_class)


def _returning_topology(phones):
    """Its second state leads back to the first, and has no self-loop."""
    hmm = HmmState(0, 0, ((0, 0.5), (1, 0.3), (2, 0.2))), HmmState(1, 1, ((0, 0.5), (2, 0.5)))
    return Topology(((*hmm, HmmState(NO_PDF, NO_PDF, ())),), dict.fromkeys(phones, 0))


@pytest.mark.parametrize("returning", [False, True])
@pytest.mark.parametrize(("width", "centre"), CONTEXTS)
def test_other_contexts_equal_real_kaldis(system, tiny, kaldi, run, tmp_path, rng, width, centre, returning):
    topology = _returning_topology(system.lang.topology.phones) if returning else system.lang.topology
    tree, transitions = random_system(topology, width, centre, rng)
    write_tree(tmp_path / "tree", tree)
    with write_object(tmp_path / "mdl") as writer:
        write_transitions(writer, transitions)
    out = f"ark:{tmp_path}/fsts"
    run("compile-train-graphs", tmp_path / "tree", tmp_path / "mdl", "lang/L.fst", "ark:-", out, input="a 4 6 4\n")
    ((_, theirs),) = read_table(out, FST)
    assert_equivalent(system.lang.compiler(tree, transitions).compile([4, 6, 4]), theirs, transitions.num_ids)


def test_an_empty_transcript_is_silence(system):
    path = random_path(system.lang.compiler(system.tree, system.transitions).compile([]), system.transitions.num_ids, 0)
    assert system.lang.ctm(system.transitions).phones(path.alignment) == [Span(1, 0, 60)]


def test_size_is_linear_in_the_transcript(system):
    compiler = system.lang.compiler(system.tree, system.transitions)
    short, long = (compiler.compile([2, 4, 6, 3] * repeats).num_arcs for repeats in (10, 1000))
    assert long < 105 * short


def test_a_word_without_pronunciation_is_named(system):
    with pytest.raises(UtteranceError, match="word id 99"):
        system.lang.compiler(system.tree, system.transitions).compile([2, 99, 3])


def test_another_models_tree_is_refused(system, tiny):
    with pytest.raises(KaldinatError, match="one system"):
        system.lang.compiler(read_tree(tiny / "gmm/mono.tree"), system.transitions).compile([2, 3])


def test_a_loop_of_phones_keeps_no_history_that_the_tree_never_asks_for(system):
    phones = system.transitions.topology.phones[1:]
    arcs = [(state, phone, 2 * (state == 0), 0, 1) for state in (0, 1) for phone in phones]
    loop = Fst.from_arcs(0, [np.inf, 0], *np.array(arcs).T)
    graph = TrainingGraphCompiler(system.tree, system.transitions, loop).compile([2])
    classes = len(set(system.tree.alike_on_the_left([0, *phones]).values()))
    assert classes < len(phones) / 2
    assert graph.num_arcs < 8 * (classes + 1) * (len(phones) + 1) ** 2 < 6 * len(phones) ** 3
