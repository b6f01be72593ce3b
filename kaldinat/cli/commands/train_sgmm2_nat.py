"""Train a pseudo-clean SGMM system on noisy speech.

Usage: kaldinat train-sgmm2-nat [options] <data> <lang> <sgmm-dir> <exp>

Starts from the SGMM and the alignments of <sgmm-dir>, and keeps its tree.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.compensation.options import CompensationOptions
from kaldinat.steps.experiment import trained_options
from kaldinat.steps.jobs import JobOptions
from kaldinat.steps.system import StepFrontEndOptions
from kaldinat.steps.train_sgmm2_nat import TrainSgmmNatOptions, train_sgmm2_nat
from kaldinat.steps.transcripts import StepAlignOptions
from kaldinat.training.sgmm_update import SgmmUpdateOptions


def main(argv: Sequence[str]) -> None:
    shared = (CompensationOptions, StepFrontEndOptions, JobOptions, StepAlignOptions)
    line = CommandLine(__doc__, argv, 4, TrainSgmmNatOptions, SgmmUpdateOptions, *shared)
    data, lang, sgmm_dir, exp = map(Path, line.args)
    train_sgmm2_nat(
        data,
        lang,
        sgmm_dir,
        exp,
        compensation=line.over(trained_options(sgmm_dir)),
        options=line[TrainSgmmNatOptions],
        jobs=line[JobOptions],
        parameters=line[SgmmUpdateOptions],
        alignment=line[StepAlignOptions],
        mfcc_config=line[StepFrontEndOptions].mfcc_config,
    )
