"""Generate lattices with a compensated model.

Usage: gmm-nat-latgen-faster [options] <model> <graph | graphs-rspecifier> <feats-rspecifier>
       <lattice-wspecifier> [<words-wspecifier> [<ali-wspecifier>]]
"""

from kaldinat.cli.search_twins import LatticeOutputOptions, generate_lattices
from kaldinat.cli.twin import Twin
from kaldinat.search.decoder import LatticeOptions


def main(argv: list[str]) -> None:
    generate_lattices(Twin(__doc__, argv, (4, 6), LatticeOptions, LatticeOutputOptions))
