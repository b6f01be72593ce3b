"""Sum SGMM accumulator files, ours or Kaldi's.

Usage: sgmm2-nat-sum-accs [options] <stats-out> <stats-in>...
"""

from dataclasses import dataclass

from kaldinat.cli.parser import CommandLine
from kaldinat.cli.training_twins import sum_accumulators
from kaldinat.cli.twin import SHARED_OPTIONS, BinaryOptions
from kaldinat.formats.models.sgmm_stats import read_sgmm_accumulator
from kaldinat.options import ignored


@dataclass(frozen=True)
class _Options:
    parallel: bool = ignored(False)


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, (2, None), BinaryOptions, _Options, unused=SHARED_OPTIONS)
    sum_accumulators(line, read_sgmm_accumulator)
