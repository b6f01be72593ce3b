"""Align features to compiled training graphs with a compensated SGMM.

Usage: sgmm2-nat-align-compiled [options] <model> <graphs-rspecifier> <feats-rspecifier> <ali-wspecifier>
"""

from kaldinat.cli.search_twins import FrameScoreOptions, align_compiled
from kaldinat.cli.sgmm_twin import LogPruneOptions, SgmmTwin
from kaldinat.cli.twin import BinaryOptions
from kaldinat.search.searches import AlignOptions


def main(argv: list[str]) -> None:
    align_compiled(SgmmTwin(__doc__, argv, 4, AlignOptions, FrameScoreOptions, LogPruneOptions, unused=[BinaryOptions]))
