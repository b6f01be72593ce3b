"""Mix a data directory with noise and pass it through filters, repeatably.

Usage: kaldinat corrupt [options] <data> <out-data>
 e.g.: kaldinat corrupt --noises=musan/noise --min-snr=5 --max-snr=15 data/train data/train_noisy

The audio goes to <out-data>/wav. utt2env names each utterance's noise and filter, and utt2snr gives its SNR.
Ids and lengths are kept, so <data> and <out-data> are a stereo pair unless --each-noise is given.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.corpus.conditions import CorruptionOptions
from kaldinat.steps.corrupt import corrupt
from kaldinat.steps.jobs import JobOptions


def main(argv: Sequence[str]) -> None:
    line = CommandLine(__doc__, argv, 2, CorruptionOptions, JobOptions)
    data, out = map(Path, line.args)
    corrupt(data, out, line[CorruptionOptions], line[JobOptions])
