"""HCLG, by Kaldi's recipe, with kaldifst for composition, determinisation and minimisation."""

import ctypes
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import kaldifst
import numpy as np

from kaldinat.errors import KaldinatError
from kaldinat.formats.fst.graphs import read_fst, write_fst
from kaldinat.log import logger
from kaldinat.models.fst import Fst
from kaldinat.models.transitions import TransitionModel
from kaldinat.models.tree import Tree
from kaldinat.options import option
from kaldinat.search.graphs.hmms import ContextHmms, SelfLoops, expand_arcs, single_arc
from kaldinat.search.graphs.operations import push_evenly, remove_local_epsilons


@dataclass(frozen=True)
class GraphOptions:
    transition_scale: float = option(1.0, "Scale of the log-probability of where to go on leaving a state", minimum=0)
    self_loop_scale: float = option(0.1, "Scale of the log-probability of staying in a state or leaving it", minimum=0)


def _release_memory() -> None:
    """OpenFst frees small blocks, which glibc keeps but cannot use for NumPy's large ones."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


# kaldifst has no access to arrays, and a file is far quicker than a call for each arc.
def _to_openfst(fst: Fst) -> kaldifst.StdVectorFst:
    with tempfile.TemporaryDirectory() as folder:
        write_fst(Path(folder, "fst"), fst)
        del fst
        _release_memory()
        return kaldifst.StdVectorFst.read(f"{folder}/fst")


def _from_openfst(fst: kaldifst.StdVectorFst) -> Fst:
    """Leaves it empty."""
    with tempfile.TemporaryDirectory() as folder:
        if not fst.write(f"{folder}/fst"):
            raise KaldinatError(f"Cannot write a graph in {folder}: set TMPDIR to a place with more room")
        fst.delete_states()
        _release_memory()
        return read_fst(Path(folder, "fst"))


def _determinize(fst: kaldifst.StdVectorFst, name: str) -> None:
    _release_memory()
    logger.info("Determinising %s: %d states.", name, fst.num_states)
    try:
        kaldifst.determinize_star(fst, use_log=True)
    except RuntimeError as error:
        logger.info("%s", error)
        raise KaldinatError(
            f"Cannot determinise {name}: "
            "L_disambig.fst and G.fst need their disambiguation symbols, as `kaldinat prepare-lang` writes them"
        ) from None


def _lexicon_with_grammar(lexicon: Fst, grammar: Fst) -> Fst:
    first, second = _to_openfst(lexicon), _to_openfst(grammar)
    kaldifst.arcsort(first, sort_type="olabel")
    kaldifst.arcsort(second, sort_type="ilabel")
    composed = kaldifst.StdVectorFst(kaldifst.compose(first, second))
    if not composed.num_states:
        raise KaldinatError("G.fst has no sentence that L_disambig.fst can pronounce: make both with one words.txt")
    _determinize(composed, "LG")
    kaldifst.minimize_encoded(composed)
    return push_evenly(_from_openfst(composed))


def _with_hmms(phones: Fst, disambig: Sequence[int], hmms: ContextHmms, transition_scale: float) -> Fst:
    """HCLG without self-loops, in which each disambiguation symbol is a label above the transition ids."""
    in_context, meanings = kaldifst.compose_context(
        list(disambig), hmms.tree.context_width, hmms.tree.central_position, _to_openfst(phones)
    )
    templates = []
    for meaning in meanings:  # [] is epsilon; [-symbol] a disambiguation symbol, and [0] the one for the start
        if len(meaning) == 1 and meaning[0] <= 0:
            templates.append(single_arc(hmms.transitions.num_ids + 1 - meaning[0]))
        else:
            templates.append(hmms.template(tuple(meaning)) if meaning else single_arc(0))
    costs = np.append(hmms.transitions.scaled_costs(transition_scale, 0.0), np.zeros(max(disambig, default=0) + 1))
    label_of_hmm = {id(template): label for label, template in enumerate(templates)}  # tied contexts have one
    labels = np.array([label_of_hmm[id(each)] for each in templates], np.int32)
    graph = _from_openfst(in_context)
    del meanings
    return expand_arcs(replace(graph, ilabels=labels[graph.ilabels]), templates, costs)


def make_decoding_graph(
    lexicon: Fst, grammar: Fst, disambig: Sequence[int], tree: Tree, transitions: TransitionModel, options: GraphOptions
) -> Fst:
    """`lexicon` is L_disambig.fst, and `disambig` lists the disambiguation symbols among its phones."""
    hmms = ContextHmms(tree, transitions)
    # Each form of the graph is dropped as soon as the next one is made.
    graph = _to_openfst(_with_hmms(_lexicon_with_grammar(lexicon, grammar), disambig, hmms, options.transition_scale))
    del hmms
    _determinize(graph, "HCLG")
    plain = _from_openfst(graph)
    plain.ilabels[plain.ilabels > transitions.num_ids] = 0
    graph = _to_openfst(remove_local_epsilons(plain))
    del plain
    kaldifst.connect(graph)
    _release_memory()
    kaldifst.minimize_encoded(graph)
    return SelfLoops(transitions, options.self_loop_scale).add_to(_from_openfst(graph))
