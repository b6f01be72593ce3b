"""The arguments that the commands for noise adaptive training of GMMs share."""

from dataclasses import replace
from typing import TypeVar

from kaldinat.cli.parser import CommandLine
from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.model import StepFrontEndOptions, trained_options
from kaldinat.errors import KaldinatError
from kaldinat.formats.front_end import front_end_of
from kaldinat.jobs.job import JobOptions
from kaldinat.passes.setup import AdaptOptions, OrdinaryModelOptions, TrainingSetup
from kaldinat.search.searches import StepAlignOptions
from kaldinat.training.fmllr_adaptation import FmllrOptions
from kaldinat.training.gmm.schedule import NatUpdateOptions, TrainNatOptions

T = TypeVar("T", bound=TrainNatOptions)
SETUP_OPTIONS = (CompensationOptions, AdaptOptions, StepFrontEndOptions, JobOptions)


def training_setup(line: CommandLine, first: int = 0) -> TrainingSetup:
    """From <data> <lang> <ali-dir> <exp>. What is not given is as the source model was trained."""
    data, lang, ali_dir, exp = line.paths(first)
    if line[CompensationOptions].as_published == "buera":
        raise KaldinatError("Buera et al. train no acoustic model: give --as-published=buera to kaldinat train-stereo")
    config = front_end_of(line[StepFrontEndOptions].mfcc_config, ali_dir, data)
    adapt = line.over(trained_options(ali_dir, AdaptOptions)).adapt
    compensation = line.over(trained_options(ali_dir))
    ordinary = line[OrdinaryModelOptions].ordinary_model
    return TrainingSetup(data, lang, ali_dir, exp, config, compensation, adapt=adapt, ordinary_model=ordinary)


def stage_arguments(
    usage: str | None, argv: list[str], cls: type[T], *more: type
) -> tuple[int, TrainingSetup, T, JobOptions, NatUpdateOptions]:
    """From <num-leaves> <num-gaussians> <data> <lang> <ali-dir> <exp>."""
    shared = CompensationOptions, StepFrontEndOptions, JobOptions, NatUpdateOptions, StepAlignOptions
    line = CommandLine(usage, argv, 6, cls, *more, *shared, OrdinaryModelOptions)
    leaves, gaussians = line.number(0, "<num-leaves>"), line.number(1, "<num-gaussians>")
    setup = replace(training_setup(line, 2), adapt="none", alignment=line[StepAlignOptions], fmllr=line[FmllrOptions])
    if setup.compensation.is_published:
        raise KaldinatError("None of the papers trains with LDA or fMLLR: give --as-published=none")
    return leaves, setup, replace(line[cls], totgauss=gaussians), line[JobOptions], line[NatUpdateOptions]
