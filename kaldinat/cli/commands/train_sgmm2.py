"""Train a UBM and an SGMM from a GMM system, without compensation.

Usage: kaldinat train-sgmm2 [options] <components> <substates> <data> <lang> <ali-dir> <exp>

Starts from the model and the alignments of <ali-dir>, and keeps its tree, so its graphs fit the result too.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.formats.text import whole_number
from kaldinat.steps.jobs import JobOptions
from kaldinat.steps.train_sgmm2 import TrainSgmmOptions, train_sgmm2
from kaldinat.steps.transcripts import StepAlignOptions
from kaldinat.training.sgmm_update import SgmmUpdateOptions


def main(argv: Sequence[str]) -> None:
    line = CommandLine(__doc__, argv, 6, TrainSgmmOptions, JobOptions, SgmmUpdateOptions, StepAlignOptions)
    data, lang, ali_dir, exp = map(Path, line.args[2:])
    train_sgmm2(
        whole_number(line.args[0], "<components>"),
        whole_number(line.args[1], "<substates>"),
        data,
        lang,
        ali_dir,
        exp,
        line[TrainSgmmOptions],
        line[JobOptions],
        line[SgmmUpdateOptions],
        line[StepAlignOptions],
    )
