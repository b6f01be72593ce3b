"""Train a pseudo-clean system with an fMLLR transform for each speaker (SAT), with a new tree.

Usage: kaldinat train-sat [options] <num-leaves> <num-gaussians> <data> <lang> <ali-dir> <exp>
 e.g.: kaldinat train-sat 2500 15000 data/train data/lang exp/lda exp/sat

Keeps the front end of <ali-dir>. <exp> is also an alignment directory for <data>. With --compensation=none it is
Kaldi's plain stage.
"""

from kaldinat.cli.training_setup import stage_arguments
from kaldinat.steps.train.projected import TrainSatOptions, train_sat
from kaldinat.training.fmllr_adaptation import FmllrOptions


def main(argv: list[str]) -> None:
    train_sat(*stage_arguments(__doc__, argv, TrainSatOptions, FmllrOptions))
