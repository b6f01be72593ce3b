"""Train a pseudo-clean system on spliced features under LDA and MLLT, with a new tree.

Usage: kaldinat train-lda-mllt [options] <num-leaves> <num-gaussians> <data> <lang> <ali-dir> <exp>
 e.g.: kaldinat train-lda-mllt 2500 15000 data/train data/lang exp/nat exp/lda

<exp> is also an alignment directory for <data>. With --compensation=none it is Kaldi's plain stage.
"""

from kaldinat.cli.training_setup import stage_arguments
from kaldinat.steps.train.projected import LdaMlltOptions, train_lda_mllt


def main(argv: list[str]) -> None:
    train_lda_mllt(*stage_arguments(__doc__, argv, LdaMlltOptions))
