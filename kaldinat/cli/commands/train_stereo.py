"""Learn to clean features from clean and noisy recordings of the same speech.

Usage: kaldinat train-stereo [options] <clean-data> <noisy-data> <exp>
 e.g.: kaldinat train-stereo data/train_clean data/train_multi exp/stereo
Utterances with the same id are pairs. Environments come from <noisy-data>/utt2env, or else are clustered.
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.enhancement.stereo_training import StereoOptions
from kaldinat.steps.train.stereo import TrainStereoOptions, train_stereo


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, 3, StereoOptions, TrainStereoOptions)
    clean, noisy, exp = line.paths()
    train_stereo(clean, noisy, exp, line[StereoOptions], line[TrainStereoOptions])
