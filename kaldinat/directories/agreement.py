"""Checks, before any work, that the parts of a system, its graph and its data belong together."""

from collections import Counter
from pathlib import Path
from string import punctuation

import numpy as np

from kaldinat.directories.data import DataDir
from kaldinat.directories.lang import Lang, check_same_phones
from kaldinat.errors import KaldinatError
from kaldinat.formats.lexicon import RESERVED_WORDS
from kaldinat.formats.models.tree import read_tree
from kaldinat.formats.text import read_ints
from kaldinat.log import logger
from kaldinat.models.fst import Fst
from kaldinat.models.transitions import TransitionModel
from kaldinat.training.trees.building import untrained_transitions

_SAME_SYSTEM = "take both from one system"


def check_system(exp: Path, transitions: TransitionModel, lang: Lang) -> None:
    """The model of `exp` against its tree, and against the lang directory."""
    check_same_phones(exp / "phones.txt", lang.path / "phones.txt")
    if (lang.path / "topo").is_file() and lang.topology.phones != transitions.topology.phones:
        raise KaldinatError(f"{exp / 'final.mdl'} has other phones than {lang.path}: give the model's lang directory")
    _check_words(lang)
    tree = read_tree(exp / "tree")
    if tree.num_pdfs != transitions.num_pdfs:
        raise KaldinatError(
            f"{exp / 'tree'} has {tree.num_pdfs} pdfs but the model has {transitions.num_pdfs}: {_SAME_SYSTEM}"
        )
    if transitions.topology.is_hmm and not np.array_equal(
        untrained_transitions(tree, transitions.topology).tuples, transitions.tuples
    ):
        raise KaldinatError(f"{exp / 'tree'} gives the phones other pdfs than the model has: {_SAME_SYSTEM}")


def _check_words(lang: Lang) -> None:
    """A words.txt of another lexicon would give every transcript other words."""
    if (lang.path / "L.fst").is_file():
        real = [number for word, number in lang.words.items() if word not in RESERVED_WORDS[1:]]
        if not np.isin(lang.lexicon.olabels, [0, *real]).all():
            raise KaldinatError(f"{lang.path / 'L.fst'} has words that words.txt lacks: make the lang directory again")


def check_grammar(grammar: Fst, lang: Lang) -> None:
    """Its back-off symbol follows the words, and so shows a G.fst of another vocabulary."""
    marks = [number for word, number in lang.words.items() if word.startswith("#")]
    has_known_marks = np.isin(grammar.ilabels[grammar.olabels == 0], [0, *marks]).all()
    if grammar.olabels.max(initial=0) > max(lang.word_names) or not has_known_marks:
        raise KaldinatError(f"{lang.path / 'G.fst'} is for another words.txt: compile it again with this one")


def check_graph(graph_dir: Path, model: Path, transitions: TransitionModel) -> None:
    """By the files beside the graph. Its arcs are checked when it is read."""
    stated = read_ints(graph_dir / "num_pdfs") if (graph_dir / "num_pdfs").is_file() else []
    if stated and stated[0] != transitions.num_pdfs:
        raise KaldinatError(
            f"The graph in {graph_dir} is for {stated[0]} pdfs but {model} has {transitions.num_pdfs}: "
            "make the graph from this model and its tree"
        )
    check_same_phones(model.with_name("phones.txt"), graph_dir / "phones.txt")


def check_vocabulary(data: DataDir, lang: Lang, needed: bool = True) -> None:
    """Warns of the transcripts' unknown words. If the transcripts are `needed`, some word must be known."""
    counts = Counter(word for key in data.utterances for word in (data.text or {}).get(key, ()))
    unknown = Counter({word: count for word, count in counts.items() if lang.find_word(word) is None})
    if not unknown or not (needed or 2 * unknown.total() > counts.total()):
        return
    folded = {word.casefold() for word in lang.words}
    by_case = sum(count for word, count in unknown.items() if word.casefold() in folded)
    by_marks = sum(count for word, count in unknown.items() if word.strip(punctuation).casefold() in folded)
    remedy = "add them to the lexicon, or correct the text"
    if 2 * by_marks > unknown.total():
        remedy = "write the text in the lexicon's case" + (" and without punctuation" if by_marks > by_case else "")
    message = (
        f"{unknown.total()} of the {counts.total()} words of {data.path / 'text'} are not in the lexicon of "
        f"{lang.path}, such as {' '.join(word for word, _ in unknown.most_common(5))}: {remedy}"
    )
    if needed and len(unknown) == len(counts):
        raise KaldinatError(message)
    logger.warning("%s", message)
