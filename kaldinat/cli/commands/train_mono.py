"""Train monophones from a flat start, without compensation.

Usage: kaldinat train-mono [options] <data> <lang> <exp>
 e.g.: kaldinat train-mono data/train data/lang exp/mono

<exp> is also an alignment directory for <data>.
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.jobs.job import JobOptions
from kaldinat.search.searches import StepAlignOptions
from kaldinat.steps.train.baseline import MonoOptions, train_mono


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, 3, MonoOptions, JobOptions, StepAlignOptions)
    data, lang, exp = line.paths()
    train_mono(data, lang, exp, line[MonoOptions], line[JobOptions], line[StepAlignOptions])
