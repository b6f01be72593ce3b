"""Builds a phonetic decision tree by likelihood (Young, Odell and Woodland, 1994), and its first model."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kaldinat.arrays import Floats, Ints
from kaldinat.errors import KaldinatError
from kaldinat.log import logger
from kaldinat.models.acoustic import AcousticModel
from kaldinat.models.clustering import sum_by_label
from kaldinat.models.gmm import GmmSet
from kaldinat.models.transitions import Topology, TransitionModel
from kaldinat.models.tree import PDF_CLASS, Node, Split, Table, Tree
from kaldinat.training.trees.stats import ANY_PHONE, TreeStats

_VARIANCE_FLOOR = 0.01
_MIN_GAIN = 300.0  # in log-likelihood, for a split


@dataclass(frozen=True)
class Root:
    """A line of phones/roots.int."""

    phones: Sequence[int]
    shared: bool = True  # whether the pdf classes start in one leaf
    split: bool = True


def _mean_and_variance(moments: Floats) -> tuple[Floats, Floats]:
    means, squares = np.split(moments[..., 1:] / np.maximum(moments[..., :1], 1e-10), 2, axis=-1)
    return means, squares - np.square(means)


def _loglike(moments: Floats) -> Floats:
    """Of frames under their own Gaussian, less a constant for each frame."""
    variances = _mean_and_variance(moments)[1]
    floored = np.maximum(variances, _VARIANCE_FLOOR)
    return -0.5 * moments[..., 0] * (np.log(floored) + variances / floored).sum(axis=-1)


def _merges(moments: Floats) -> Iterator[tuple[float, int, int]]:
    """Bottom-up clustering of rows: the loss of each cheapest merge, the row kept and the row absorbed."""
    moments = moments.copy()
    alive = np.ones(len(moments), bool)
    loglikes = _loglike(moments)

    def losses_with(row: int) -> Floats:
        losses = loglikes[row] + loglikes - _loglike(moments[row] + moments)
        return np.where(alive & (np.arange(len(moments)) != row), losses, np.inf)

    losses = np.array([losses_with(row) for row in range(len(moments))])
    for _ in range(len(moments) - 1):
        kept, absorbed = sorted(divmod(int(losses.argmin()), len(moments)))
        yield float(losses[kept, absorbed]), kept, absorbed
        moments[kept] += moments[absorbed]
        loglikes[kept] = _loglike(moments[kept])
        alive[absorbed] = False
        losses[absorbed] = losses[:, absorbed] = np.inf
        losses[kept] = losses[:, kept] = losses_with(kept)


def automatic_questions(stats: TreeStats, sets: Sequence[Sequence[int]], topology: Topology) -> list[frozenset[int]]:
    """Each set of phones, and each cluster of them by the sound of their middle states."""
    events, moments = stats.arrays()
    groups = [frozenset(phones) for phones in sets]
    middle = events[:, PDF_CLASS, None] == [topology.num_pdf_classes(phones[0]) // 2 for phones in sets]
    members = np.column_stack([np.isin(events[:, stats.central_position], phones) for phones in sets])
    pooled = np.array([moments[rows].sum(axis=0) for rows in (members & middle).T])
    questions = list(groups)
    for _, kept, absorbed in _merges(pooled):
        groups[kept] |= groups[absorbed]
        questions.append(groups[kept])
    return questions


@dataclass(eq=False)
class _Branch:
    """A node while the tree grows."""

    rows: Ints  # its events
    question: tuple[int, frozenset[int]] | None = None  # the best key and values to ask about
    children: tuple["_Branch", ...] = ()
    pdf: int = 0

    def leaves(self) -> list["_Branch"]:
        return [leaf for child in self.children for leaf in child.leaves()] or [self]

    def finished(self) -> Node:
        """The branch as a node of a `Tree`."""
        if self.children and self.question:
            return Split(*self.question, *(child.finished() for child in self.children))
        return self.pdf


class _Grower:
    def __init__(self, stats: TreeStats, questions: Sequence[frozenset[int]], topology: Topology) -> None:
        self.events, self.moments = stats.arrays()
        classes = max(map(topology.num_pdf_classes, topology.phones))
        self._questions = {key: list(dict.fromkeys(questions)) for key in range(stats.context_width)}
        self._questions[PDF_CLASS] = [frozenset(range(count)) for count in range(1, classes)]
        values = np.arange(max(classes, topology.phones[-1] + 1))
        self._answers = {  # (questions, values)
            key: np.array([np.isin(values, list(question)) for question in asked]).reshape(-1, len(values))
            for key, asked in self._questions.items()
        }

    def _choose_question(self, leaf: _Branch) -> float:
        """Returns its gain."""
        best = 0.0
        for key, answers in self._answers.items():
            values, labels = np.unique(self.events[leaf.rows, key], return_inverse=True)
            if len(values) < 2 or values[0] == ANY_PHONE or not len(answers):
                continue
            sums = sum_by_label(self.moments[leaf.rows], labels, len(values))
            yes = answers[:, values].astype(float)
            gains = _loglike(yes @ sums) + _loglike((1 - yes) @ sums) - _loglike(sums.sum(axis=0))
            # Rounding leaves the choice between equal questions to their order, not to the split into jobs.
            choice = int(gains.round(2).argmax())
            if gains[choice] > best + 0.01:
                best = float(gains[choice])
                leaf.question = (key, self._questions[key][choice])
        return best

    def grow(self, branches: Sequence[_Branch], num_splits: int) -> float:
        """Make the best splits among all leaves, and return the least gain of them."""
        ticket = itertools.count()
        queue = sorted((-self._choose_question(branch), next(ticket), branch) for branch in branches)
        gains: list[float] = []
        while queue and len(gains) < num_splits and -queue[0][0] > _MIN_GAIN:
            loss, _, leaf = heapq.heappop(queue)
            assert leaf.question
            yes = np.isin(self.events[leaf.rows, leaf.question[0]], list(leaf.question[1]))
            leaf.children = _Branch(leaf.rows[yes]), _Branch(leaf.rows[~yes])
            for child in leaf.children:
                heapq.heappush(queue, (-self._choose_question(child), next(ticket), child))
            gains.append(-loss)
        logger.info("%d splits gained %.4f a frame.", len(gains), sum(gains) / self.moments[:, 0].sum())
        return min(gains, default=0.0)

    def number_leaves(self, branch: _Branch, first: int, threshold: float) -> int:
        """Give the leaves pdfs from `first`, one for those that merge for less than `threshold`; returns the next."""
        leaves = branch.leaves()
        owners = np.arange(len(leaves))
        for loss, kept, absorbed in _merges(np.array([self.moments[leaf.rows].sum(axis=0) for leaf in leaves])):
            if loss >= threshold - 0.01:  # the margin keeps the weakest split itself
                break
            owners[owners == absorbed] = kept
        pdfs = first + np.unique(owners, return_inverse=True)[1]
        for leaf, pdf in zip(leaves, pdfs.tolist(), strict=True):
            leaf.pdf = pdf
        return int(pdfs.max()) + 1


def _by_phone(subtrees: Sequence[tuple[Sequence[int], Node]], key: int) -> Node:
    """A balanced tree of questions that leads each set of phones to its subtree."""
    if len(subtrees) == 1:
        return subtrees[0][1]
    half = len(subtrees) // 2
    phones = frozenset(phone for group, _ in subtrees[:half] for phone in group)
    return Split(key, phones, _by_phone(subtrees[:half], key), _by_phone(subtrees[half:], key))


def _check_partition(sets: Sequence[Sequence[int]], topology: Topology, name: str) -> None:
    if sorted(phone for phones in sets for phone in phones) != topology.phones:
        raise KaldinatError(f"The {name} do not list each phone of the topology once: correct phones/{name}.int")


def monophone_tree(sets: Sequence[Sequence[int]], topology: Topology) -> Tree:
    """The phones of a set share their pdfs."""
    _check_partition(sets, topology, "sets")
    pdfs = itertools.count()
    sizes = [max(map(topology.num_pdf_classes, phones)) for phones in sets]
    tables = [Table(PDF_CLASS, tuple(itertools.islice(pdfs, size))) for size in sizes]
    return Tree(1, 0, _by_phone(list(zip(sets, tables, strict=True)), 0))


def build_tree(
    stats: TreeStats,
    questions: Sequence[frozenset[int]],
    roots: Sequence[Root],
    topology: Topology,
    max_leaves: int,
    threshold: float = -1,
) -> Tree:
    """Split to `max_leaves` at most, then merge the leaves of a root wherever that loses less than `threshold`.

    Below 0, that is the least gain of any split.
    """
    _check_partition([root.phones for root in roots], topology, "roots")
    grower = _Grower(stats, questions, topology)
    stems = []  # the first leaves of each root
    for root in roots:
        rows = np.flatnonzero(np.isin(grower.events[:, stats.central_position], root.phones))
        classes = range(max(map(topology.num_pdf_classes, root.phones)))
        parts = [rows] if root.shared else [rows[grower.events[rows, PDF_CLASS] == number] for number in classes]
        stems.append([_Branch(part) for part in parts])
    growing = [branch for root, stem in zip(roots, stems, strict=True) if root.split for branch in stem]
    least_gain = grower.grow(growing, max_leaves - sum(map(len, stems)))
    count = 0
    for branch in itertools.chain(*stems):
        count = grower.number_leaves(branch, count, least_gain if threshold < 0 else threshold)
    subtrees = [
        (root.phones, stem[0].finished() if root.shared else Table(PDF_CLASS, tuple(b.finished() for b in stem)))
        for root, stem in zip(roots, stems, strict=True)
    ]
    return Tree(stats.context_width, stats.central_position, _by_phone(subtrees, stats.central_position))


def untrained_transitions(tree: Tree, topology: Topology) -> TransitionModel:
    """A transition state for each pdf that the tree can give to each HMM state, with the topology's probabilities."""
    if not topology.is_hmm:
        raise KaldinatError("topo gives self-loops pdfs of their own, as for chain models: use an ordinary topology")
    tuples = [
        (phone, index, pdf, pdf)
        for phone in topology.phones
        for index, state in enumerate(topology.hmm(phone)[:-1])
        for pdf in sorted(tree.possible_pdfs(phone, state.forward_pdf_class))
    ]
    return TransitionModel.untrained(topology, np.array(tuples, np.int32))


def initial_model(tree: Tree, topology: Topology, stats: TreeStats) -> AcousticModel[GmmSet]:
    """One Gaussian a leaf. A leaf with no frames gets the mean and variance of all."""
    events, moments = stats.arrays()
    pdfs = np.array([tree.pdf(event[:-1], event[-1]) for event in events.tolist()])
    sums = sum_by_label(moments, pdfs, tree.num_pdfs)
    unseen = sums[:, 0] == 0
    if unseen.any():
        logger.warning("%d pdfs have no frames: some phones are not in the training data.", unseen.sum())
        sums[unseen] = moments.sum(axis=0)
    means, variances = _mean_and_variance(sums)
    gmms = GmmSet(np.arange(len(sums) + 1), np.ones(len(sums)), means, np.maximum(variances, _VARIANCE_FLOOR))
    return AcousticModel(untrained_transitions(tree, topology), gmms)
