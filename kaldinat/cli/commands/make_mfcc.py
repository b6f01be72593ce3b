"""Compute MFCCs and each speaker's statistics: feats.scp and cmvn.scp.

Usage: kaldinat make-mfcc [options] <data>
 e.g.: kaldinat make-mfcc --mfcc-config conf/mfcc.conf data/train
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.jobs.job import JobOptions
from kaldinat.steps.prepare.make_mfcc import MakeMfccOptions, make_mfcc


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, 1, MakeMfccOptions, JobOptions)
    make_mfcc(line.paths()[0], line[MakeMfccOptions], line[JobOptions])
