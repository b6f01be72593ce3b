"""Estimate each utterance's noise and channel from an alignment, with an SGMM.

Usage: sgmm2-nat-est-noise [options] <model> <feats-rspecifier> <ali-rspecifier> <noise-wspecifier>
"""

from kaldinat.cli.sgmm_twin import SgmmTwin
from kaldinat.cli.training_twins import estimate_noise


def main(argv: list[str]) -> None:
    estimate_noise(SgmmTwin(__doc__, argv, 4))
