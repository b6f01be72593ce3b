"""Train a pseudo-clean SGMM system on noisy speech.

Usage: kaldinat train-sgmm2-nat [options] <data> <lang> <sgmm-dir> <exp>

Starts from the SGMM and the alignments of <sgmm-dir>, and keeps its tree.
"""

from collections.abc import Sequence
from dataclasses import replace

from kaldinat.cli.parser import CommandLine
from kaldinat.cli.training_setup import training_setup
from kaldinat.compensation.options import CompensationOptions
from kaldinat.steps.jobs import JobOptions
from kaldinat.steps.system import StepFrontEndOptions
from kaldinat.steps.train_sgmm2_nat import TrainSgmmNatOptions, train_sgmm2_nat
from kaldinat.steps.transcripts import StepAlignOptions
from kaldinat.training.sgmm_update import SgmmUpdateOptions


def main(argv: Sequence[str]) -> None:
    shared = (CompensationOptions, StepFrontEndOptions, JobOptions, StepAlignOptions)
    line = CommandLine(__doc__, argv, 4, TrainSgmmNatOptions, SgmmUpdateOptions, *shared)
    setup = replace(training_setup(line), alignment=line[StepAlignOptions])
    train_sgmm2_nat(setup, line[TrainSgmmNatOptions], line[JobOptions], line[SgmmUpdateOptions])
