"""Put a data directory into rooms and noise, and through filters, repeatably.

Usage: kaldinat corrupt [options] <data> <out-data>
 e.g.: kaldinat corrupt --noises=musan/noise --min-snr=5 --max-snr=15 data/train data/train_noisy

The audio goes to <out-data>/wav. utt2env names each utterance's noise, filter and room, and utt2snr gives its SNR.
Ids and lengths are kept, so <data> and <out-data> are a stereo pair unless --each-noise is given.
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.corpus.conditions import CorruptionOptions
from kaldinat.jobs.job import JobOptions
from kaldinat.steps.prepare.corrupt import corrupt


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, 2, CorruptionOptions, JobOptions)
    data, out = line.paths()
    corrupt(data, out, line[CorruptionOptions], line[JobOptions])
