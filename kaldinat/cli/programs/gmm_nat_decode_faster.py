"""Find the best word sequences with a compensated model.

Usage: gmm-nat-decode-faster [options] <model> <graph> <feats-rspecifier> <words-wspecifier>
       [<ali-wspecifier> [<lattice-wspecifier>]]
"""

from kaldinat.cli.search_twins import BestPathOutputOptions, decode
from kaldinat.cli.twin import Twin
from kaldinat.search.decoder import SearchOptions


def main(argv: list[str]) -> None:
    twin = Twin(__doc__, argv, (4, 6), SearchOptions, BestPathOutputOptions)
    words, alignments, lattices = twin.args[3:]
    decode(twin, twin.line[SearchOptions], twin.line[BestPathOutputOptions], lattices, words, alignments)
