"""Accumulate statistics for noise adaptive training from posteriors.

Usage: gmm-nat-acc-stats [options] <model> <feats-rspecifier> <post-rspecifier> <stats-out>
"""

from dataclasses import dataclass

from kaldinat.cli.training_twins import accumulate
from kaldinat.cli.twin import AccumulationOptions, BinaryOptions, Twin
from kaldinat.options import ignored
from kaldinat.training.gmm.update import GmmUpdateOptions


@dataclass(frozen=True)
class _Options:
    update_flags: str = ignored("mvwt")  # statistics for everything are gathered


def main(argv: list[str]) -> None:
    twin = Twin(__doc__, argv, 4, BinaryOptions, _Options, compensation=AccumulationOptions)
    GmmUpdateOptions(twin.line[_Options].update_flags)  # refuses unknown flags
    accumulate(twin, from_alignments=False)
