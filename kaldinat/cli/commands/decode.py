"""Decode a data directory with a compensated GMM or SGMM.

Usage: kaldinat decode [options] <graph-dir> <data> <decode-dir>

Writes hyp.txt, lat.N.gz and noise.N.ark, and prints the error rate if the data has transcripts.
Compensation and adaptation default to what the model was trained with.
"""

from dataclasses import replace

from kaldinat.cli.parser import CommandLine
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.model import StepFrontEndOptions, trained_options
from kaldinat.jobs.job import JobOptions
from kaldinat.passes.adaptation import SatOptions
from kaldinat.steps.recognise.decode import DecodeOptions, decode


def main(argv: list[str]) -> None:
    line = CommandLine(
        __doc__, argv, 3, DecodeOptions, CompensationOptions, SatOptions, StepFrontEndOptions, JobOptions
    )
    graph_dir, data, decode_dir = line.paths()
    exp = line[DecodeOptions].model_file(decode_dir).parent
    compensation = line.over(trained_options(exp))
    options = line.over(trained_options(exp, DecodeOptions))
    if not compensation.compensates and not line.given("adapt"):
        options = replace(options, adapt="none")
    mfcc_config = line[StepFrontEndOptions].mfcc_config
    if errors := decode(
        graph_dir, data, decode_dir, compensation, options, line[JobOptions], mfcc_config, line[SatOptions]
    ):
        print(errors)
