"""Decode a data directory with a compensated GMM or SGMM.

Usage: kaldinat decode [options] <graph-dir> <data> <decode-dir>

Writes hyp.txt, lat.N.gz and noise.N.ark, and prints the error rate if the data has transcripts.
Compensation defaults to what the model was trained with.
"""

from collections.abc import Sequence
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
    options = line[DecodeOptions]
    compensation = line.over(trained_options(options.model_file(decode_dir).parent))
    mfcc_config = line[StepFrontEndOptions].mfcc_config
    if errors := decode(graph_dir, data, decode_dir, compensation, options, line[JobOptions], mfcc_config):
        print(errors)
