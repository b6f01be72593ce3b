"""Write compensated log-likelihoods by frame and pdf.

Usage: gmm-nat-compute-likes [options] <model> <feats-rspecifier> <likes-wspecifier>
"""

from kaldinat.cli.search_twins import compute_likes
from kaldinat.cli.twin import Twin


def main(argv: list[str]) -> None:
    compute_likes(Twin(__doc__, argv, 3))
