"""Write a data directory of cleaned features, for any recogniser.

Usage: kaldinat enhance [options] <exp> <data> <out-data>
 e.g.: kaldinat enhance exp/tri_clean data/test data/test_cleaned
 e.g.: kaldinat enhance --append-to=data/test_hires exp/tri3b data/test data/test_hires_nat
<exp> comes from train-stereo, or is a GMM system trained on clean speech or by NAT. The latter cleans by VTS,
and also writes noise.scp, channel.scp and snr.scp.
"""

from dataclasses import dataclass

from kaldinat.cli.parser import CommandLine
from kaldinat.enhancement.stereo_file import FILE_NAME, read_stereo_model
from kaldinat.enhancement.vts import VtsEnhancementOptions
from kaldinat.errors import KaldinatError
from kaldinat.jobs.job import JobOptions
from kaldinat.options import option
from kaldinat.steps.recognise.enhance import EnhanceOptions, enhance, vts_defaults


@dataclass(frozen=True)
class _PaperOptions:
    as_published: str = option(
        "none", "Refuse a model that was not trained as this paper has it", choices=("none", "buera")
    )


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, 3, EnhanceOptions, VtsEnhancementOptions, JobOptions, _PaperOptions)
    exp, data, out = line.paths()
    stereo = exp / FILE_NAME
    if line[_PaperOptions].as_published == "buera" and not (stereo.is_file() and read_stereo_model(stereo).published):
        raise KaldinatError(f"{exp} is not the paper's model: make one with kaldinat train-stereo --as-published=buera")
    enhance(exp, data, out, line[EnhanceOptions], line.over(vts_defaults(exp)), line[JobOptions])
