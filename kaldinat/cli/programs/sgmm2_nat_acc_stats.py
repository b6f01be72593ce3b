"""Accumulate pseudo-clean statistics for an SGMM from posteriors.

Usage: sgmm2-nat-acc-stats [options] <model> <feats-rspecifier> <post-rspecifier> <stats-out>
"""

from dataclasses import dataclass

from kaldinat.cli.sgmm_twin import SgmmTableOptions, SgmmTwin
from kaldinat.cli.training_twins import accumulate
from kaldinat.cli.twin import AccumulationOptions, BinaryOptions
from kaldinat.compensation.sgmm.compensator import StatsOptions
from kaldinat.options import option


@dataclass(frozen=True)
class _Options:
    update_flags: str = option("vMNwcSt", "What will be updated: letters as for sgmm2-nat-est")
    rand_prune: float = option(1e-5, "Leave out Gaussians with a lower posterior; nothing is random here", minimum=0)


def main(argv: list[str]) -> None:
    twin = SgmmTwin(__doc__, argv, 4, BinaryOptions, _Options, compensation=AccumulationOptions)
    options = twin.line[_Options]
    with_speakers = bool(twin.line[SgmmTableOptions].spk_vecs)
    twin.compensator.stats_options = StatsOptions(options.update_flags, options.rand_prune, with_speakers)
    accumulate(twin, from_alignments=False)
