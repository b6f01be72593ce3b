"""Write an SGMM's compensated log-likelihoods by frame and pdf.

Usage: sgmm2-nat-compute-likes [options] <model> <feats-rspecifier> <likes-wspecifier>
"""

from kaldinat.cli.search_twins import compute_likes
from kaldinat.cli.sgmm_twin import SgmmTwin


def main(argv: list[str]) -> None:
    compute_likes(SgmmTwin(__doc__, argv, 3))
