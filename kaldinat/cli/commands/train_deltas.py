"""Build a phonetic tree and train triphones on MFCCs with deltas, without compensation.

Usage: kaldinat train-deltas [options] <num-leaves> <num-gaussians> <data> <lang> <ali-dir> <exp>
 e.g.: kaldinat train-deltas 2000 10000 data/train data/lang exp/mono exp/tri

<exp> is also an alignment directory for <data>.
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.jobs.job import JobOptions
from kaldinat.search.searches import StepAlignOptions
from kaldinat.steps.train.baseline import train_deltas
from kaldinat.steps.train.new_tree import DeltasOptions


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, 6, DeltasOptions, JobOptions, StepAlignOptions)
    leaves, gaussians = line.number(0, "<num-leaves>"), line.number(1, "<num-gaussians>")
    data, lang, ali_dir, exp = line.paths(2)
    options = line[DeltasOptions], line[JobOptions], line[StepAlignOptions]
    train_deltas(leaves, gaussians, data, lang, ali_dir, exp, *options)
