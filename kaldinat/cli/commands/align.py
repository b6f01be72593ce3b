"""Align a data directory with a compensated GMM or SGMM, with word and phone times.

Usage: kaldinat align [options] <data> <lang> <src-dir> <ali-dir>

Writes ali.N.gz, noise.N.ark, words.ctm, phones.ctm, and scores.tsv with the doubtful alignments first.
Compensation and adaptation default to what the model was trained with.
"""

from kaldinat.cli.parser import CommandLine
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.model import StepFrontEndOptions, trained_options
from kaldinat.jobs.job import JobOptions
from kaldinat.passes.adaptation import SatOptions, SpeakerOptions
from kaldinat.search.searches import StepAlignOptions
from kaldinat.steps.recognise.align import AlignLatticeOptions, align


def main(argv: list[str]) -> None:
    line = CommandLine(
        __doc__,
        argv,
        4,
        StepAlignOptions,
        AlignLatticeOptions,
        CompensationOptions,
        SpeakerOptions,
        SatOptions,
        StepFrontEndOptions,
        JobOptions,
    )
    data, lang, source, ali_dir = line.paths()
    compensation = line.over(trained_options(source))
    adaptation = (
        line.over(trained_options(source, SpeakerOptions)) if compensation.compensates else line[SpeakerOptions]
    )
    align(
        data,
        lang,
        source,
        ali_dir,
        compensation,
        line[StepAlignOptions],
        line[JobOptions],
        line[StepFrontEndOptions].mfcc_config,
        adaptation,
        line[SatOptions],
        line[AlignLatticeOptions],
    )
