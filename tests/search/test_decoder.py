from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import kaldi_decoder
import kaldifst
import numpy as np
import pytest

from kaldinat._kernels.search import Graph, Search
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.codecs import INT_VECTOR, MATRIX
from kaldinat.formats.fst.graphs import FST, LATTICE, read_fst, write_fst
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.tables import TableWriter, read_table
from kaldinat.models.fst import Fst
from kaldinat.search import decoder as decoder_module
from kaldinat.search.decoder import Decoder, LatticeOptions, SearchOptions
from kaldinat.search.lattice import best_path
from tests.support.paths import (
    assert_determinized,
    assert_same_walks,
    graph_walks,
    lattice_walks,
    random_graph,
)

LABELS = 30
COLUMNS = np.arange(-1, LABELS)


def scores(rng, frames):
    return rng.normal(-50, 10, (frames, LABELS)).astype(np.float32)


def small_case(seed):
    rng = np.random.default_rng(seed)
    fst, loglikes = random_graph(rng, 5, 9, LABELS), scores(rng, 6)
    fst.finals[2] = 0.3
    return fst, loglikes, list(graph_walks(fst, loglikes))


@pytest.fixture
def system(tiny):
    return read_model("gmm/final.mdl").transitions, dict(read_table("ark:gmm/likes.ark", MATRIX))


def test_alignments_equal_kaldis(system):
    transitions, likes = system
    graphs = dict(read_table(Path("gmm/fsts.1.gz"), FST))
    for key, expected in read_table("ark:gmm/realigned.txt", INT_VECTOR):
        decoder = Decoder(graphs[key], transitions.pdf_of_id, transitions.scaled_costs(1.0, 0.1))
        path = decoder.best_path([likes[key]], 0.1, SearchOptions(beam=10))
        assert path.reached_final
        assert path.alignment.tolist() == expected.tolist()


def test_lattices_equal_kaldis(system):
    transitions, likes = system
    decoder = Decoder(read_fst("gmm/graph/HCLG.fst"), transitions.pdf_of_id)
    words = dict(read_table("ark:gmm/words.txt", INT_VECTOR))
    for key, expected in read_table(Path("gmm/lat.1.gz"), LATTICE):
        path, lattice = decoder.lattice([likes[key]], 0.1, LatticeOptions(beam=30, lattice_beam=20))
        assert path.words.tolist() == words[key].tolist()
        assert lattice.num_arcs == expected.num_arcs
        assert_same_walks(lattice_walks(lattice), lattice_walks(expected))


@pytest.mark.parametrize("seed", range(20))
def test_the_best_path_is_the_best_of_all(seed):
    fst, loglikes, walks = small_case(seed)
    best = min(walks, key=lambda walk: walk.cost(0.1))
    path = Decoder(fst, COLUMNS).best_path([loglikes], 0.1, SearchOptions(beam=np.inf))
    assert (tuple(path.words), tuple(path.alignment)) == best[:2]
    assert (path.graph_cost, path.acoustic_cost) == pytest.approx(best[2:], abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_lattices_hold_all_that_is_within_their_beam(seed):
    fst, loglikes, walks = small_case(seed)
    decoder, options = Decoder(fst, COLUMNS), LatticeOptions(beam=1000, lattice_beam=4)
    assert_determinized(decoder.lattice([loglikes], 0.1, options)[1], walks, 0.1, 4)

    _, states = decoder.lattice([loglikes], 0.1, replace(options, determinize_lattice=False))
    cutoff = min(walk.cost(0.1) for walk in walks) + 3.999
    assert not states.compact
    assert_same_walks(*([w for w in own if w.cost(0.1) < cutoff] for own in (lattice_walks(states), walks)))


def on_grid(values):
    """Sums of these are exact. Otherwise rounding decides whether Kaldi keeps max-active states or one more."""
    return (np.round(values * 2**14) / 2**14).astype(np.float32)


# Under a tight max-active and a small beam-delta, the states that live depend on the order in which they are
# visited, which in Kaldi is a hash table's. A large beam-delta takes that away.
ORDER_FREE = {"beam": 1000, "beam_delta": 1000, "min_active": 2}


@pytest.mark.parametrize(
    "limits",
    [{"beam": 16}, {"beam": 3, "min_active": 0}, ORDER_FREE | {"max_active": 25}, ORDER_FREE | {"max_active": 8}],
)
def test_pruned_best_paths_equal_those_of_kaldis_decoder(limits, rng, tmp_path):
    fst = random_graph(rng, 300, 900, LABELS, words=50)
    fst = replace(fst, weights=on_grid(np.abs(fst.weights)), finals=np.zeros_like(fst.finals))
    write_fst(tmp_path / "graph.fst", fst)
    graph = kaldifst.StdVectorFst.read(str(tmp_path / "graph.fst"))
    theirs = kaldi_decoder.FasterDecoder(graph, kaldi_decoder.FasterDecoderOptions(**limits))
    for _ in range(10):
        loglikes = on_grid(rng.normal(size=(200, LABELS)))
        theirs.decode(kaldi_decoder.DecodableCtc(loglikes))
        _, ids, words, _ = kaldifst.get_linear_symbol_sequence(theirs.get_best_path()[1])
        path = Decoder(fst, COLUMNS).best_path([loglikes], 1.0, SearchOptions(**limits))
        assert (path.alignment.tolist(), path.words.tolist()) == (ids, words)


def fork():
    """Label 1 is cheaper by 5 at first, but only label 2 leads to the final state."""
    return Fst.from_arcs(0, [np.inf, np.inf, 0], [0, 0, 1, 2], [1, 2, 1, 2], [7, 8, 0, 0], [0, 5, 0, 0], [1, 2, 1, 2])


@pytest.mark.parametrize(("beam", "min_active", "words"), [(4, 0, [7]), (6, 0, [8]), (4, 2, [8])])
def test_min_active_loosens_the_beam(beam, min_active, words):
    options = SearchOptions(beam=beam, min_active=min_active)
    path = Decoder(fork(), COLUMNS).best_path([np.zeros((4, LABELS))], 1.0, options)
    assert (path.words.tolist(), path.reached_final) == (words, words == [8])


@pytest.mark.parametrize(("beam_delta", "words"), [(0.5, []), (5, [8])])
def test_beam_delta_widens_the_beam_that_max_active_sets(beam_delta, words):
    """Three states at costs 0, 1 and 2 make a beam of 2 + beam_delta. The way to the end then costs 5."""
    arcs = [0, 0, 0, 1, 1], [1] * 5, [0, 0, 0, 0, 8], [0, 1, 2, 0, 5], [1, 2, 3, 1, 4]
    decoder = Decoder(Fst.from_arcs(0, [np.inf] * 4 + [0], *arcs), COLUMNS)
    options = SearchOptions(max_active=2, min_active=0, beam_delta=beam_delta)
    assert decoder.best_path([np.zeros((2, LABELS))], 1.0, options).words.tolist() == words


def test_the_first_of_two_homophones_is_chosen():
    fst = Fst.from_arcs(0, [np.inf, 0], [0, 0, 1], [1, 1, 1], [3, 4, 0], [1, 1, 0], [1, 1, 1])
    decoder, blocks = Decoder(fst, COLUMNS), [np.zeros((3, LABELS))]
    path, lattice = decoder.lattice(blocks, 1.0, LatticeOptions())
    found = decoder.best_path(blocks, 1.0, SearchOptions()), path, best_path(lattice, 1)
    assert [own.words.tolist() for own in found] == [[3]] * 3


def test_word_frames_and_extra_costs():
    fst = Fst.from_arcs(0, [np.inf] * 3 + [0.5], [0, 1, 2], [1, 0, 2], [0, 5, 6], [1, 1, 1], [1, 2, 3])
    path = Decoder(fst, COLUMNS[:3], np.array([99, 10, 20])).best_path([np.ones((2, 2))], 1.0, SearchOptions())
    assert (path.word_frames.tolist(), path.graph_cost, path.acoustic_cost) == ([1, 1], 33.5, -2)


def test_blocks_and_threads_do_not_change_the_result(rng):
    decoder, loglikes = Decoder(random_graph(rng, 200, 600, LABELS), COLUMNS), scores(rng, 600)

    def decode(blocks):
        path, lattice = decoder.lattice(np.array_split(loglikes, blocks), 0.1, LatticeOptions(lattice_beam=1))
        return path.alignment.tolist(), lattice.ids.tolist()

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(decode, [7, 100, 700])) == [decode(1)] * 3
    assert decoder.best_path([loglikes], 0.1, SearchOptions()).alignment.tolist() == decode(1)[0]


@pytest.mark.parametrize("ties", [False, True])
def test_dead_history_is_collected(ties, rng):
    fst, block = random_graph(rng, 100, 300, LABELS), scores(rng, 1000) * (not ties)
    arrays = fst.finals, fst.offsets, fst.ilabels, fst.weights * (not ties), fst.next_states
    graph = Graph(0, *arrays, COLUMNS.astype(np.int32), np.zeros(LABELS + 1, np.float32))
    search = Search(graph, 0.1, 16, 0.5, 1000, 20, 0, 1000)
    for _ in range(30):
        search.advance(block)
    assert search.num_links < 30_000 * 15  # of 400 a frame
    assert len(search.finish()[1]) > 30_000


def test_a_huge_lattice_is_narrowed_and_keeps_the_best_path(rng, monkeypatch, caplog):
    monkeypatch.setattr(decoder_module, "MAX_LATTICE_ARCS", 20_000)
    decoder, loglikes = Decoder(random_graph(rng, 100, 300, LABELS), COLUMNS), scores(rng, 3000)
    _, lattice = decoder.lattice([loglikes], 0.1, LatticeOptions(determinize_lattice=False))
    assert 10_000 < lattice.num_arcs <= 20_000
    assert "narrowed" in caplog.text
    expected = decoder.best_path([loglikes], 0.1, SearchOptions())
    assert best_path(lattice, 10).alignment.tolist() == expected.alignment.tolist()


@pytest.mark.parametrize("frame", [2, 4])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_frame_that_is_not_finite_leaves_no_path(value, frame):
    decoder, loglikes = Decoder(fork(), COLUMNS), np.zeros((5, LABELS))
    loglikes[frame] = value
    assert decoder.best_path([loglikes], 0.1, SearchOptions()) is None
    assert decoder.lattice([loglikes], 0.1, LatticeOptions()) is None
    assert decoder.best_path([loglikes[:2]], 0.1, SearchOptions()).reached_final


def test_bad_graphs_and_scores_are_refused():
    with pytest.raises(UtteranceError, match="empty"):
        Decoder(Fst.from_arcs(-1, [], [], [], [], [], []), COLUMNS)
    with pytest.raises(KaldinatError, match="transition id 2 but the model has only 1"):
        Decoder(fork(), COLUMNS[:2])
    with pytest.raises(KaldinatError, match="cycle"):
        Decoder(Fst.from_arcs(0, [0, 0], [0, 1], [0, 0], [0, 0], [1, 1], [1, 0]), COLUMNS)
    with pytest.raises(ValueError, match="arc to state 5"):
        Decoder(Fst.from_arcs(0, [0], [0], [1], [0], [1], [5]), COLUMNS)
    with pytest.raises(ValueError, match="1 columns"):
        Decoder(fork(), COLUMNS).best_path([np.zeros((3, 1))], 1.0, SearchOptions())


@pytest.mark.parametrize("form", ["ark", "ark,t"])
@pytest.mark.parametrize("determinize", [True, False])
def test_kaldi_reads_our_lattices(determinize, form, system, kaldi, run, tmp_path):
    transitions, likes = system
    decoder = Decoder(read_fst("gmm/graph/HCLG.fst"), transitions.pdf_of_id)
    options = LatticeOptions(beam=200, lattice_beam=60, determinize_lattice=determinize)
    found = {key: decoder.lattice([loglikes], 0.1, options) for key, loglikes in likes.items()}
    with TableWriter(f"{form}:{tmp_path}/lat", LATTICE) as writer:
        for key, (_, lattice) in found.items():
            writer.write(key, lattice)
    run("lattice-best-path", "--acoustic-scale=0.1", f"ark:{tmp_path}/lat", "ark:/dev/null", f"ark:{tmp_path}/ali")
    alignments = {key: ids.tolist() for key, ids in read_table(tmp_path / "ali", INT_VECTOR)}
    assert alignments == {key: path.alignment.tolist() for key, (path, _) in found.items()}


@pytest.mark.parametrize("seed", range(10))
def test_a_narrow_search_reads_no_column_that_it_did_not_ask_for(seed):
    rng, states = np.random.default_rng(seed), np.arange(200)
    labels = rng.integers(1, 151, (2, 200))
    labels[1, ::7] = 0  # a chain with self-loops, some of whose steps take no frame
    sources, targets = np.tile(states, 2), np.append(states, np.minimum(states + 1, 199))
    chain = Fst.from_arcs(0, np.zeros(200), sources, labels.ravel(), 0 * sources, rng.random(400), targets)
    decoder, loglikes, asked = Decoder(chain, np.arange(-1, 150).clip(0)), -10 * rng.random((300, 150), np.float32), []

    def scores(frames, wanted):
        asked.append(wanted.mean())
        return np.where(np.resize(wanted, 150), loglikes[frames], 1000)

    lazy, whole = (
        decoder.narrow_path(scores, 300, 1.0, SearchOptions(8)),
        decoder.best_path([loglikes], 1.0, SearchOptions(8)),
    )
    assert lazy.alignment.tolist() == whole.alignment.tolist() and max(asked) < 0.9
