"""Train a pseudo-clean GMM system on noisy speech.

Usage: kaldinat train-nat [options] <data> <lang> <ali-dir> <exp>

Starts from the model and the alignments of <ali-dir>, and keeps its tree.
"""

from dataclasses import replace

from kaldinat.cli.parser import CommandLine
from kaldinat.cli.training_setup import SETUP_OPTIONS, training_setup
from kaldinat.jobs.job import JobOptions
from kaldinat.passes.setup import OrdinaryModelOptions
from kaldinat.search.searches import StepAlignOptions
from kaldinat.steps.train.nat import train_nat
from kaldinat.training.gmm.schedule import NatUpdateOptions, TrainNatOptions


def main(argv: list[str]) -> None:
    own = TrainNatOptions, OrdinaryModelOptions
    line = CommandLine(__doc__, argv, 4, *own, *SETUP_OPTIONS, NatUpdateOptions, StepAlignOptions)
    setup = replace(training_setup(line), alignment=line[StepAlignOptions])
    train_nat(setup, line[TrainNatOptions], line[JobOptions], line[NatUpdateOptions])
