"""Make the decoding graph HCLG.fst of a model, from a lang directory's lexicon and grammar.

Usage: kaldinat make-graph [options] <lang> <exp> <graph-dir>
 e.g.: kaldinat make-graph data/lang exp/tri exp/tri/graph
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.search.graphs.decoding import GraphOptions
from kaldinat.steps.prepare.make_graph import make_graph


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, 3, GraphOptions)
    lang, exp, graph = line.paths()
    make_graph(lang, exp, graph, line[GraphOptions])
