"""Train a pseudo-clean GMM system further, with boosted MMI.

Usage: kaldinat train-nat-mmi [options] <data> <lang> <nat-dir> <exp>

<nat-dir> comes from train-nat or align on the same data. Its graphs also serve the new model.
"""

from dataclasses import replace

from kaldinat.cli.parser import CommandLine
from kaldinat.cli.training_setup import SETUP_OPTIONS, training_setup
from kaldinat.jobs.job import JobOptions
from kaldinat.passes.setup import OrdinaryModelOptions
from kaldinat.steps.train.mmi import TrainMmiOptions, train_mmi
from kaldinat.training.discriminative import MmiOptions


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, 4, TrainMmiOptions, MmiOptions, OrdinaryModelOptions, *SETUP_OPTIONS)
    train_mmi(replace(training_setup(line), mmi=line[MmiOptions]), line[TrainMmiOptions], line[JobOptions])
