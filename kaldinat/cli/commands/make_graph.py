"""Make the decoding graph HCLG.fst of a model, from a lang directory's lexicon and grammar.

Usage: kaldinat make-graph [options] <lang> <exp> <graph-dir>
 e.g.: kaldinat make-graph data/lang exp/tri exp/tri/graph
"""

from collections.abc import Sequence
from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.search.decoding_graph import GraphOptions
from kaldinat.steps.make_graph import make_graph


def main(argv: Sequence[str]) -> None:
    line = CommandLine(__doc__, argv, 3, GraphOptions)
    lang, exp, graph = map(Path, line.args)
    make_graph(lang, exp, graph, line[GraphOptions])
