"""Compute MFCCs and each speaker's statistics: feats.scp and cmvn.scp.

Usage: kaldinat make-mfcc [options] <data>
 e.g.: kaldinat make-mfcc --mfcc-config conf/mfcc.conf data/train
"""

from collections.abc import Sequence
from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.steps.jobs import JobOptions
from kaldinat.steps.make_mfcc import MakeMfccOptions, make_mfcc


def main(argv: Sequence[str]) -> None:
    line = CommandLine(__doc__, argv, 1, MakeMfccOptions, JobOptions)
    make_mfcc(Path(line.args[0]), line[MakeMfccOptions], line[JobOptions])
