"""Align a data directory with a compensated GMM or SGMM, with word and phone times.

Usage: kaldinat align [options] <data> <lang> <src-dir> <ali-dir>

Writes ali.N.gz, noise.N.ark, words.ctm and phones.ctm.
Compensation and adaptation default to what the model was trained with.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.compensation.options import CompensationOptions
from kaldinat.steps.align import align
from kaldinat.steps.experiment import trained_options
from kaldinat.steps.jobs import JobOptions
from kaldinat.steps.speakers import SpeakerOptions
from kaldinat.steps.system import StepFrontEndOptions
from kaldinat.steps.transcripts import StepAlignOptions


def main(argv: Sequence[str]) -> None:
    line = CommandLine(
        __doc__, argv, 4, StepAlignOptions, CompensationOptions, SpeakerOptions, StepFrontEndOptions, JobOptions
    )
    data, lang, source, ali_dir = map(Path, line.args)
    compensation, mfcc_config = line.over(trained_options(source)), line[StepFrontEndOptions].mfcc_config
    plain = compensation.compensation == "none"
    adaptation = line[SpeakerOptions] if plain else line.over(trained_options(source, SpeakerOptions))
    align(data, lang, source, ali_dir, compensation, line[StepAlignOptions], line[JobOptions], mfcc_config, adaptation)
