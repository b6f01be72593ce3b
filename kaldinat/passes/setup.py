"""What a training step is given, and the checks and the output directory that all of them share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.alignments import alignment_files
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.files import copy_files, require_files
from kaldinat.directories.lang import Lang
from kaldinat.directories.output import OutputDir, output_dir
from kaldinat.directories.system import PASS_TABLES, SETUP_FILES, System, record_training
from kaldinat.errors import KaldinatError
from kaldinat.formats.front_end import read_front_end
from kaldinat.log import logger
from kaldinat.options import option
from kaldinat.passes.transcripts import StepAlignOptions
from kaldinat.training.discriminative import MmiOptions
from kaldinat.training.speaker_adaptation import require_adaptable

_REPLACED = ("final.*", "ali.*", "trans.*", "nat.json", *SETUP_FILES, *PASS_TABLES)  # of a system that was there


@dataclass(frozen=True)
class AdaptOptions:
    adapt: str = option(
        "none", "Also transform the clean model for each speaker of utt2spk", choices=("none", "speaker")
    )


@dataclass(frozen=True)
class TrainingSetup:
    data: Path
    lang: Path
    ali_dir: Path  # the first alignments, in the model's transition ids
    exp: Path
    mfcc_config: Path | None
    compensation: CompensationOptions
    alignment: StepAlignOptions = StepAlignOptions()
    adapt: str = "none"
    competitors: Path | None = None  # a decoding graph; with it the criterion is boosted MMI
    mmi: MmiOptions = MmiOptions()


def prepare_training(setup: TrainingSetup) -> System:
    """The system of the alignment directory, once it is known that it can be trained on the data."""
    data, source = DataDir(setup.data), setup.ali_dir
    FeaturePipeline(data, read_front_end(source))
    require_files(source, ("final.mdl", "tree"), "give a directory with a model and its alignments")
    if setup.exp.resolve() == source.resolve():
        raise KaldinatError(f"Training would overwrite its own source, {source}: give a new directory for the result")
    Lang(setup.lang).check_phones(source)
    system = System(source / "final.mdl", setup.mfcc_config, setup.compensation, source)
    system.check_fit(data)
    alignment_files(source)
    if setup.adapt == "speaker":
        require_adaptable(system.recogniser)
    return system


@contextmanager
def training_output(step: str, setup: TrainingSetup, *options: object, new_tree: bool = False) -> Iterator[OutputDir]:
    """The new system keeps the source's tree and front end, unless the step stages its own."""
    with output_dir(setup.exp, step, {"setup": setup, "options": options}, "final.mdl", _REPLACED) as out:
        copy_files(setup.ali_dir, out.staging, () if new_tree else SETUP_FILES)
        yield out
        record_training(out.staging, setup.mfcc_config, setup.compensation, setup.adapt)
    logger.info("Wrote %s", setup.exp / "final.mdl")
