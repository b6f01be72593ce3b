import itertools

import numpy as np
import pytest

from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.models.tree import read_tree, write_tree
from kaldinat.training.trees.building import (
    Root,
    automatic_questions,
    build_tree,
    initial_model,
    monophone_tree,
    untrained_transitions,
)
from kaldinat.training.trees.stats import ANY_PHONE, TreeStats
from tests.support.graphs import TinySystem

PHONES = range(1, 15)
SETS = [[phone] for phone in PHONES]
ROOTS = [Root(phones) for phones in SETS]
FRONT = {2, 5, 7, 11}  # these sound alike, and colour the first state of phone 3 after them


@pytest.fixture(scope="module")
def system():
    return TinySystem()


@pytest.fixture(scope="module")
def tiny_stats(system):
    stats = TreeStats(3, 1, [1])
    for key, feats in system.feats.items():
        stats.accumulate(feats, system.alignments[key], system.transitions)
    return stats


def _true_mean(left, phone, right, state):
    context = 4 * (phone == 3 and state == 0 and left in FRONT) + 4 * (phone == 4 and state != 1 and right == 9)
    return np.array([10.0 * (phone in FRONT) + 0.1 * phone, 5.0 * (state == 1), context])


@pytest.fixture(scope="module")
def planted():
    rng, stats = np.random.default_rng(0), TreeStats(3, 1)
    events = np.array(list(itertools.product(PHONES, PHONES, PHONES, range(3))))
    frames = np.array([_true_mean(*event) for event in events])[:, None] + rng.normal(size=(len(events), 30, 3))
    stats.add(events, np.column_stack([np.full(len(events), 30), frames.sum(axis=1), np.square(frames).sum(axis=1)]))
    return stats


def test_transitions_from_a_tree_equal_kaldis(system, tiny):
    for tree, model in (("tree", "final.mdl"), ("mono.tree", "mono.mdl")):
        ours = untrained_transitions(read_tree(tiny / "gmm" / tree), system.lang.topology)
        np.testing.assert_array_equal(ours.tuples, read_model(tiny / "gmm" / model).transitions.tuples)


def test_the_monophone_tree_equals_kaldis(system, tiny):
    ours = untrained_transitions(monophone_tree(SETS, system.lang.topology), system.lang.topology)
    np.testing.assert_array_equal(ours.tuples, read_model(tiny / "gmm/mono.mdl").transitions.tuples)


def test_the_first_model_has_the_moments_of_each_pdfs_frames(system, tiny_stats):
    gmms = initial_model(system.tree, system.lang.topology, tiny_stats).pdfs
    feats = np.concatenate(list(system.feats.values())).astype(float)
    pdfs = system.transitions.pdf_of_id[np.concatenate([system.alignments[key] for key in system.feats])]
    for pdf in range(gmms.num_pdfs):
        frames = feats[pdfs == pdf] if pdf in pdfs else feats
        np.testing.assert_allclose(gmms.means[pdf], frames.mean(axis=0), atol=1e-6)
        np.testing.assert_allclose(gmms.variances[pdf], np.maximum(frames.var(axis=0), 0.01), rtol=1e-5)


def test_silence_has_no_context(tiny_stats):
    events = tiny_stats.arrays()[0]
    np.testing.assert_array_equal(events[:, [0, 2]] == ANY_PHONE, events[:, [1, 1]] == 1)


def test_planted_classes_are_recovered(system, planted):
    topology = system.lang.topology
    questions = automatic_questions(planted, SETS, topology)
    assert FRONT in questions
    tree = build_tree(planted, questions, ROOTS, topology, 200)
    gmms = initial_model(tree, topology, planted).pdfs
    # Two for each phone, as its first and last states merge again, and one for each planted context.
    assert tree.num_pdfs == 2 * len(PHONES) + 2
    for *window, state in planted.arrays()[0].tolist():
        np.testing.assert_allclose(gmms.means[tree.pdf(window, state)], _true_mean(*window, state), atol=0.2)


def test_the_limit_and_the_roots_are_obeyed(system, planted):
    topology = system.lang.topology
    roots = [Root([1], shared=False, split=False), Root([2, 3], split=False), *ROOTS[3:]]
    tree = build_tree(planted, automatic_questions(planted, SETS, topology), roots, topology, 22)
    assert 17 < tree.num_pdfs <= 22
    assert len({tree.pdf([2, 1, 2], state) for state in range(5)}) == 5
    assert len({tree.pdf([left, phone, 1], state) for left in PHONES for phone in (2, 3) for state in range(3)}) == 1


def test_the_tree_equals_real_kaldis(system, tiny_stats, tiny, kaldi, run, tmp_path):
    topology, folder = system.lang.topology, tmp_path
    questions = automatic_questions(tiny_stats, SETS, topology)
    (folder / "q.int").write_text("".join(" ".join(map(str, sorted(q))) + "\n" for q in questions))
    run("acc-tree-stats", "--ci-phones=1", "gmm/final.mdl", "ark:tables/feats.ark", "ark:gmm/ali.txt", folder / "acc")
    run("compile-questions", "lang/topo", folder / "q.int", folder / "q.qst")
    inputs = folder / "acc", "lang/phones/roots.int", folder / "q.qst", "lang/topo"
    # At its default threshold, which is a tie, Kaldi undoes its own weakest split (a gain of 337.5).
    run("build-tree", "--max-leaves=22", "--cluster-thresh=337", "--round-num-leaves=false", *inputs, folder / "theirs")
    write_tree(folder / "ours", build_tree(tiny_stats, questions, ROOTS, topology, 22))

    def partition(name):
        tree = read_tree(folder / name)
        pdfs = [tree.pdf(event[:-1], event[-1]) for event in tiny_stats.arrays()[0].tolist()]
        return [pdfs.index(pdf) for pdf in pdfs]

    assert partition("ours") == partition("theirs")


def test_bad_input_is_refused(system, planted):
    with pytest.raises(KaldinatError, match=r"roots\.int"):
        build_tree(planted, [], ROOTS[1:], system.lang.topology, 50)
    with pytest.raises(UtteranceError, match="align it again"):
        TreeStats(3, 1).accumulate(system.feats["f2-00"][1:], system.alignments["f2-00"], system.transitions)
