"""Generate lattices with a compensated model.

Usage: gmm-nat-latgen-faster [options] <model> <graph | graphs-rspecifier> <feats-rspecifier>
       <lattice-wspecifier> [<words-wspecifier> [<ali-wspecifier>]]
"""

from kaldinat.cli.search_twins import LatticeOutputOptions, decode
from kaldinat.cli.twin import Twin
from kaldinat.search.decoder import LatticeOptions


def main(argv: list[str]) -> None:
    twin = Twin(__doc__, argv, (4, 6), LatticeOptions, LatticeOutputOptions)
    lattices, words, alignments = twin.args[3:]
    search, output = twin.line[LatticeOptions], twin.line[LatticeOutputOptions]
    decode(twin, search, output, words=words, alignments=alignments, lattices=lattices)
