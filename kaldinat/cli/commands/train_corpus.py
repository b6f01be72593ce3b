"""Train a system for noisy speech from a folder of recordings and their transcripts.

Usage: kaldinat train-corpus [options] <corpus-dir> <dictionary> <model-dir>
 e.g.: kaldinat train-corpus recordings lexicon.txt model
       kaldinat train-corpus recordings spanish model

In the place of a dictionary, give a language for eSpeak NG's pronunciations, or `letters` to take letters as phones.
The folder is laid out as for align-corpus. <model-dir> then serves align-corpus and transcribe, and its report.html
gives the error rate on held-out speech. If the run is stopped, the same command goes on.
"""

from dataclasses import replace

from kaldinat.cli.parser import CommandLine
from kaldinat.jobs.job import JobOptions
from kaldinat.steps.train.corpus import TrainCorpusOptions, train_corpus


def main(argv: list[str]) -> None:
    line = CommandLine(__doc__, argv, 3, TrainCorpusOptions, JobOptions)
    corpus, dictionary, out = line.paths()
    train_corpus(corpus, out, replace(line[TrainCorpusOptions], dictionary=str(dictionary)), line[JobOptions])
