"""Write a data directory of cleaned features, for any recogniser.

Usage: kaldinat enhance [options] <exp> <data> <out-data>
 e.g.: kaldinat enhance exp/tri_clean data/test data/test_cleaned
 e.g.: kaldinat enhance --append-to=data/test_hires exp/tri3b data/test data/test_hires_nat
<exp> comes from train-stereo, or is a GMM system trained on clean speech or by NAT. The latter cleans by VTS,
and also writes noise.scp, channel.scp and snr.scp.
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.enhancement.vts import VtsEnhancementOptions
from kaldinat.jobs.job import JobOptions
from kaldinat.steps.recognise.enhance import EnhanceOptions, enhance, vts_defaults


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, 3, EnhanceOptions, VtsEnhancementOptions, JobOptions)
    exp, data, out = line.paths()
    enhance(exp, data, out, line[EnhanceOptions], line.over(vts_defaults(exp)), line[JobOptions])
