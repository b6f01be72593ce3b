"""Align a folder of recordings with their transcripts, into TextGrids.

Usage: kaldinat align-corpus [options] <corpus-dir> <dictionary> <model> <out-dir>
 e.g.: kaldinat align-corpus interviews english.dict english.zip aligned

Each recording has a .lab, .txt or .TextGrid of the same name. Speakers are folders, or a TextGrid's tiers.
The model is a Kaldi or kaldinat directory, or a model of Montreal Forced Aligner (MFA): its zip, or its name.
The dictionary is a file or MFA's name for one, or the language or `letters` that the model was trained with.
Also writes alignments.tsv, pronunciations.txt with the guesses, and review.html with the doubtful recordings first.
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.model import trained_options
from kaldinat.jobs.job import JobOptions
from kaldinat.recordings.aligner import CorpusAlignOptions
from kaldinat.recordings.folder import CorpusOptions
from kaldinat.recordings.pretrained import ModelOptions
from kaldinat.recordings.pronunciation.pronouncer import PronunciationOptions
from kaldinat.recordings.results import FormatOptions
from kaldinat.steps.recognise.align_corpus import CorpusSetup, align_corpus


def main(argv: list[str]) -> None:
    line = CommandLine(
        __doc__,
        argv,
        4,
        FormatOptions,
        CorpusOptions,
        PronunciationOptions,
        JobOptions,
        CompensationOptions,
        CorpusAlignOptions,
        ModelOptions,
    )
    corpus, dictionary, model, out = line.paths()
    options = line.over(trained_options(model)), line[ModelOptions], line[CorpusAlignOptions], line[CorpusOptions]
    setup = CorpusSetup(corpus, dictionary, model, *options, line.over(trained_options(model, PronunciationOptions)))
    align_corpus(setup, out, line[FormatOptions], line[JobOptions])
