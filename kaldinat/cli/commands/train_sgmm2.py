"""Train a UBM and an SGMM from a GMM system, without compensation.

Usage: kaldinat train-sgmm2 [options] <components> <substates> <data> <lang> <ali-dir> <exp>

Starts from the model and the alignments of <ali-dir>, and keeps its tree, so its graphs fit the result too.
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.jobs.job import JobOptions
from kaldinat.search.searches import StepAlignOptions
from kaldinat.steps.train.sgmm2 import TrainSgmmOptions, train_sgmm2
from kaldinat.training.sgmm.update import SgmmUpdateOptions


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, 6, TrainSgmmOptions, JobOptions, SgmmUpdateOptions, StepAlignOptions)
    data, lang, ali_dir, exp = line.paths(2)
    components, substates = line.number(0, "<components>"), line.number(1, "<substates>")
    options = line[TrainSgmmOptions], line[JobOptions], line[SgmmUpdateOptions], line[StepAlignOptions]
    train_sgmm2(components, substates, data, lang, ali_dir, exp, *options)
