"""Train monophones from a flat start, without compensation.

Usage: kaldinat train-mono [options] <data> <lang> <exp>
 e.g.: kaldinat train-mono data/train data/lang exp/mono

<exp> is also an alignment directory for <data>.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.steps.jobs import JobOptions
from kaldinat.steps.train_baseline import MonoOptions, train_mono
from kaldinat.steps.transcripts import StepAlignOptions


def main(argv: Sequence[str]) -> None:
    line = CommandLine(__doc__, argv, 3, MonoOptions, JobOptions, StepAlignOptions)
    data, lang, exp = map(Path, line.args)
    train_mono(data, lang, exp, line[MonoOptions], line[JobOptions], line[StepAlignOptions])
