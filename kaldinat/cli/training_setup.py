"""The arguments that the commands for noise adaptive training of GMMs share."""

from pathlib import Path

from kaldinat.cli.parser import CommandLine
from kaldinat.compensation.options import CompensationOptions
from kaldinat.steps.experiment import front_end_of, trained_options
from kaldinat.steps.jobs import JobOptions
from kaldinat.steps.speakers import AdaptOptions
from kaldinat.steps.system import StepFrontEndOptions
from kaldinat.steps.training_pass import TrainingSetup

SETUP_OPTIONS = (CompensationOptions, AdaptOptions, StepFrontEndOptions, JobOptions)


def training_setup(line: CommandLine) -> TrainingSetup:
    """From <data> <lang> <ali-dir> <exp>. What is not given is as the source model was trained."""
    data, lang, ali_dir, exp = map(Path, line.args)
    front_end = front_end_of(line[StepFrontEndOptions].mfcc_config, ali_dir, data)
    adapt = line.over(trained_options(ali_dir, AdaptOptions)).adapt
    return TrainingSetup(data, lang, ali_dir, exp, front_end, line.over(trained_options(ali_dir)), adapt=adapt)
