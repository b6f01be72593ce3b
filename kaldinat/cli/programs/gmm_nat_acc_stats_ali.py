"""Accumulate statistics for noise adaptive training from alignments.

Usage: gmm-nat-acc-stats-ali [options] <model> <feats-rspecifier> <ali-rspecifier> <stats-out>
"""

from kaldinat.cli.training_twins import accumulate
from kaldinat.cli.twin import AccumulationOptions, BinaryOptions, Twin


def main(argv: list[str]) -> None:
    accumulate(Twin(__doc__, argv, 4, BinaryOptions, compensation=AccumulationOptions), from_alignments=True)
