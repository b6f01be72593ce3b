"""Train a pseudo-clean SGMM system on noisy speech.

Usage: kaldinat train-sgmm2-nat [options] <data> <lang> <sgmm-dir> <exp>

Starts from the SGMM and the alignments of <sgmm-dir>, and keeps its tree.
"""

from dataclasses import replace

from kaldinat.cli.parser import CommandLine
from kaldinat.cli.training_setup import training_setup
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.model import StepFrontEndOptions
from kaldinat.jobs.job import JobOptions
from kaldinat.search.searches import StepAlignOptions
from kaldinat.steps.train.sgmm2_nat import TrainSgmmNatOptions, train_sgmm2_nat
from kaldinat.training.sgmm.update import SgmmUpdateOptions


def main(argv: list[str]) -> None:
    shared = (CompensationOptions, StepFrontEndOptions, JobOptions, StepAlignOptions)
    line = CommandLine(__doc__, argv, 4, TrainSgmmNatOptions, SgmmUpdateOptions, *shared)
    setup = replace(training_setup(line), alignment=line[StepAlignOptions])
    train_sgmm2_nat(setup, line[TrainSgmmNatOptions], line[JobOptions], line[SgmmUpdateOptions])
