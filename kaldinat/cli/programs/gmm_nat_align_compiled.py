"""Align features to compiled training graphs with a compensated model.

Usage: gmm-nat-align-compiled [options] <model> <graphs-rspecifier> <feats-rspecifier> <ali-wspecifier>
       [<scores-wspecifier>]
"""

from kaldinat.cli.search_twins import FrameScoreOptions, align_compiled
from kaldinat.cli.twin import Twin
from kaldinat.search.searches import AlignOptions


def main(argv: list[str]) -> None:
    twin = Twin(__doc__, argv, (4, 5), AlignOptions, FrameScoreOptions)
    align_compiled(twin, twin.args[4])
