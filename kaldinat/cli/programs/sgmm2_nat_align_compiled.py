"""Align features to compiled training graphs with a compensated SGMM.

Usage: sgmm2-nat-align-compiled [options] <model> <graphs-rspecifier> <feats-rspecifier> <ali-wspecifier>
"""

from dataclasses import dataclass

from kaldinat.cli.search_twins import FrameScoreOptions, align_compiled
from kaldinat.cli.sgmm_twin import LogPruneOptions, SgmmTwin
from kaldinat.options import ignored
from kaldinat.search.searches import AlignOptions


@dataclass(frozen=True)
class _Options:
    binary: bool = ignored(True)


def main(argv: list[str]) -> None:
    twin = SgmmTwin(__doc__, argv, 4, AlignOptions, FrameScoreOptions, LogPruneOptions, _Options)
    align_compiled(twin)
