"""Sum accumulator files, ours or Kaldi's.

Usage: gmm-nat-sum-accs [options] <stats-out> <stats-in>...
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.cli.training_twins import sum_accumulators
from kaldinat.cli.twin import SHARED_OPTIONS, BinaryOptions
from kaldinat.formats.models.gmm_stats import read_gmm_accumulator


def main(argv: list[str]) -> None:
    sum_accumulators(CommandLine(__doc__, argv, (2, None), BinaryOptions, unused=SHARED_OPTIONS), read_gmm_accumulator)
