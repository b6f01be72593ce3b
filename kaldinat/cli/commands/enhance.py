"""Write a data directory of cleaned features, for any recogniser.

Usage: kaldinat enhance [options] <exp> <data> <out-data>
 e.g.: kaldinat enhance exp/tri_clean data/test data/test_cleaned
<exp> comes from train-stereo, or is a GMM system trained on clean speech or by NAT. The latter cleans by VTS,
and also writes noise.scp, channel.scp and snr.scp.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.enhancement.vts import VtsEnhancementOptions
from kaldinat.steps.enhance import EnhanceOptions, enhance, vts_defaults
from kaldinat.steps.jobs import JobOptions


def main(argv: Sequence[str]) -> None:
    line = CommandLine(__doc__, argv, 3, EnhanceOptions, VtsEnhancementOptions, JobOptions)
    exp, data, out = map(Path, line.args)
    enhance(exp, data, out, line[EnhanceOptions], line.over(vts_defaults(exp)), line[JobOptions])
