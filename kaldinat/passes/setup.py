"""What a training step is given, and the checks and the output directory that all of them share."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from kaldinat.compensation.options import CompensationOptions
from kaldinat.directories.agreement import check_system, check_vocabulary
from kaldinat.directories.alignments import alignment_files
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.files import copy_files, digest, require_files
from kaldinat.directories.lang import Lang
from kaldinat.directories.model import SETUP_FILES, SYSTEM_FILES, ModelDir, record_training
from kaldinat.directories.output import OutputDir, output_dir
from kaldinat.directories.ownership import record_path, require_apart
from kaldinat.errors import KaldinatError
from kaldinat.formats.front_end import has_fmllr, read_front_end, speaker_independent_model
from kaldinat.formats.records import read_record, to_json
from kaldinat.log import logger
from kaldinat.options import option
from kaldinat.search.searches import StepAlignOptions
from kaldinat.training.discriminative import MmiOptions
from kaldinat.training.fmllr_adaptation import FmllrOptions
from kaldinat.training.speaker_adaptation import require_adaptable

_ADDED = (("safeguards", "all"), ("as_published", "none"), ("update_ubm", True))


@dataclass(frozen=True)
class AdaptOptions:
    adapt: str = option(
        "none", "Also transform the clean model for each speaker of utt2spk", choices=("none", "speaker")
    )


@dataclass(frozen=True)
class OrdinaryModelOptions:
    ordinary_model: bool = option(False, "Also fit a model of the noisy features, which Kaldi's own steps then read")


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
    denominator_graph: Path | None = None  # a decoding graph; with it the criterion is boosted MMI
    mmi: MmiOptions = MmiOptions()
    fmllr: FmllrOptions = FmllrOptions()  # for a system whose first alignments come with transforms
    cleaned: Path | None = None  # the data, for iterations on cleaned features
    ordinary_model: bool = False

    @cached_property
    def data_dir(self) -> DataDir:
        return DataDir(self.data)

    @cached_property
    def lang_dir(self) -> Lang:
        return Lang(self.lang)

    def features(self, exp: Path) -> FeaturePipeline:
        """The data behind the front end of `exp`. Making it refuses data or a front end that cannot be used."""
        return FeaturePipeline(self.data_dir, read_front_end(exp))

    def first_pass_model(self) -> ModelDir:
        """The source's model, or of a SAT system the one that needs no speaker's transform."""
        return ModelDir(speaker_independent_model(self.ali_dir), self.mfcc_config, self.compensation)

    def on_cleaned(self) -> "TrainingSetup":
        """The setup of a plain iteration on the cleaned features."""
        return replace(self, data=self.cleaned or self.data, compensation=CompensationOptions("none"))


def prepare_training(setup: TrainingSetup) -> ModelDir:
    """The system of the alignment directory, once it is known that it can be trained on the data."""
    source = setup.ali_dir
    setup.features(source)
    require_files(source, ("final.mdl", "tree"), "give a directory with a model and its alignments")
    if has_fmllr(source) and setup.adapt != "none":
        raise KaldinatError(f"{source} adapts to speakers already, by fMLLR (trans.N): give --adapt=none")
    system = ModelDir(source / "final.mdl", setup.mfcc_config, setup.compensation)
    check_system(source, system.model.transitions, setup.lang_dir)
    system.check_fit(setup.data_dir)
    alignment_files(source)
    check_vocabulary(setup.data_dir, setup.lang_dir)
    if setup.adapt == "speaker":
        require_adaptable(system.recogniser)
    return system


def _plan(setup: TrainingSetup, options: Sequence[object]) -> str:
    """A digest of all that training depends on. Paths, the jobs and --stage are no part of it."""
    source = (
        [] if setup.ali_dir == setup.exp else sorted([*setup.ali_dir.glob("ali.*"), *setup.ali_dir.glob("trans.*")])
    )
    files = [*source, *(setup.ali_dir / name for name in ("final.mdl", *SETUP_FILES) if source)]
    files += [setup.lang / name for name in ("L.fst", "words.txt", "topo", "oov.int", "phones/roots.int")]
    files += [setup.mfcc_config] if setup.mfcc_config else []
    settings = json.loads(to_json([setup.compensation, setup.alignment, setup.mmi, *options]))
    # An option that came after a release counts only if it is used, so that the release's directories stay up to date.
    settings = [
        {name: value for name, value in each.items() if name != "stage" and (name, value) not in _ADDED}
        for each in settings
    ]
    text = to_json([settings, setup.adapt, setup.data_dir.digest(), digest(files)])
    return hashlib.sha1(text.encode(), usedforsecurity=False).hexdigest()


def is_trained(step: str, setup: TrainingSetup, *options: object) -> bool:
    """Whether setup.exp already holds the result of these inputs and options."""
    record = record_path(setup.exp, step)
    whole = record.is_file() and (setup.exp / "final.mdl").is_file()
    return whole and read_record(record).get("plan") == _plan(setup, options)


@contextmanager
def training_output(step: str, setup: TrainingSetup, *options: object, new_tree: bool = False) -> Iterator[OutputDir]:
    """The new system keeps the source's tree and front end, unless the step stages its own."""
    if step != "train-mono":  # which has no source
        require_apart(setup.exp, setup.ali_dir, step)
    plan = _plan(setup, options)
    old_model = digest([setup.exp / "final.mdl"])
    record = {"setup": setup, "options": options, "plan": plan}
    with output_dir(setup.exp, step, record, "final.mdl", SYSTEM_FILES) as out:
        out.plan = plan
        copy_files(setup.ali_dir, out.staging, () if new_tree else SETUP_FILES)
        copy_files(setup.lang, out.staging, ["phones.txt"])
        yield out
        record_training(out.staging, setup.mfcc_config, setup.compensation, setup.adapt)
    results = sorted({path.parent.name for name in ("hyp.txt", "lat.1.gz") for path in setup.exp.glob(f"*/{name}")})
    if results and digest([setup.exp / "final.mdl"]) != old_model:
        logger.warning(
            "%s in %s came from the model that was there before: decode again", ", ".join(results), setup.exp
        )
    logger.info("Wrote %s", setup.exp / "final.mdl")
