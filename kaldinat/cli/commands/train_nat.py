"""Train a pseudo-clean GMM system on noisy speech.

Usage: kaldinat train-nat [options] <data> <lang> <ali-dir> <exp>

Starts from the model and the alignments of <ali-dir>, and keeps its tree.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.compensation.options import CompensationOptions
from kaldinat.steps.experiment import trained_options
from kaldinat.steps.jobs import JobOptions
from kaldinat.steps.system import StepFrontEndOptions
from kaldinat.steps.train_nat import TrainNatOptions, train_nat
from kaldinat.steps.transcripts import StepAlignOptions
from kaldinat.training.gmm_update import GmmUpdateOptions


def main(argv: Sequence[str]) -> None:
    classes = (
        TrainNatOptions,
        CompensationOptions,
        StepFrontEndOptions,
        JobOptions,
        GmmUpdateOptions,
        StepAlignOptions,
    )
    line = CommandLine(__doc__, argv, 4, *classes)
    data, lang, ali_dir, exp = map(Path, line.args)
    train_nat(
        data,
        lang,
        ali_dir,
        exp,
        line.over(trained_options(ali_dir)),
        line[TrainNatOptions],
        line[JobOptions],
        line[GmmUpdateOptions],
        line[StepAlignOptions],
        line[StepFrontEndOptions].mfcc_config,
    )
