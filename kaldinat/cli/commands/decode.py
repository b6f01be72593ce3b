"""Decode a data directory with a compensated GMM or SGMM.

Usage: kaldinat decode [options] <graph-dir> <data> <decode-dir>

Writes hyp.txt, lat.N.gz and noise.N.ark, and prints the error rate if the data has transcripts.
Compensation and adaptation default to what the model was trained with.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.compensation.options import CompensationOptions
from kaldinat.steps.decode import DecodeOptions, decode
from kaldinat.steps.experiment import trained_options
from kaldinat.steps.jobs import JobOptions
from kaldinat.steps.system import StepFrontEndOptions


def main(argv: Sequence[str]) -> None:
    line = CommandLine(__doc__, argv, 3, DecodeOptions, CompensationOptions, StepFrontEndOptions, JobOptions)
    graph_dir, data, decode_dir = map(Path, line.args)
    exp = line[DecodeOptions].model_file(decode_dir).parent
    compensation, options = line.over(trained_options(exp)), line.over(trained_options(exp, DecodeOptions))
    if compensation.compensation == "none" and not line.given("adapt"):
        options = replace(options, adapt="none")
    mfcc_config = line[StepFrontEndOptions].mfcc_config
    if errors := decode(graph_dir, data, decode_dir, compensation, options, line[JobOptions], mfcc_config):
        print(errors)
