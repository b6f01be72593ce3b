"""Make a Kaldi data directory from a folder of recordings and their transcripts.

Usage: kaldinat make-data [options] <corpus-dir> <data>
 e.g.: kaldinat make-data --dictionary=lexicon.txt recordings data/train

The folder is laid out as for align-corpus. The audio is copied to <data>/wav, in one channel and at one rate.
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.jobs.job import JobOptions
from kaldinat.steps.prepare.make_data import MakeDataOptions, make_data


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, 2, MakeDataOptions, JobOptions)
    corpus, data = line.paths()
    make_data(corpus, data, line[MakeDataOptions], line[JobOptions])
