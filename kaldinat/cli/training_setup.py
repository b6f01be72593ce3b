"""The arguments that the commands for noise adaptive training of GMMs share."""

from kaldinat.cli.parser import CommandLine
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.system import StepFrontEndOptions, trained_options
from kaldinat.formats.front_end import front_end_of
from kaldinat.jobs.job import JobOptions
from kaldinat.passes.setup import AdaptOptions, TrainingSetup

SETUP_OPTIONS = (CompensationOptions, AdaptOptions, StepFrontEndOptions, JobOptions)


def training_setup(line: CommandLine) -> TrainingSetup:
    """From <data> <lang> <ali-dir> <exp>. What is not given is as the source model was trained."""
    data, lang, ali_dir, exp = line.paths()
    config = front_end_of(line[StepFrontEndOptions].mfcc_config, ali_dir, data)
    adapt = line.over(trained_options(ali_dir, AdaptOptions)).adapt
    return TrainingSetup(data, lang, ali_dir, exp, config, line.over(trained_options(ali_dir)), adapt=adapt)
