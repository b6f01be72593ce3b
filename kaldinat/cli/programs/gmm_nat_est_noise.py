"""Estimate each utterance's noise and channel from an alignment.

Usage: gmm-nat-est-noise [options] <model> <feats-rspecifier> <ali-rspecifier> <noise-wspecifier>
"""

from kaldinat.cli.training_twins import estimate_noise
from kaldinat.cli.twin import Twin


def main(argv: list[str]) -> None:
    estimate_noise(Twin(__doc__, argv, 4))
