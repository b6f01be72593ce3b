"""A model with its front end and compensation, and the files that travel with it in its directory."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from kaldinat.compensation.factory import origin_of
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.plausibility import features_misfit, is_cepstra_and_pitch, is_far_off, model_misfit
from kaldinat.compensation.speaker.transform import SpeakerTransform
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.files import digest
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.front_end import wrong_dimension
from kaldinat.features.options import MfccOptions
from kaldinat.features.parts import Features
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.configs import read_mfcc_config
from kaldinat.formats.front_end import (
    FRONT_END_FILES,
    NAT_FMLLR,
    check_same_cepstra,
    read_front_end,
    write_mfcc_config,
)
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.records import read_record, write_record
from kaldinat.formats.tables import read_table
from kaldinat.log import logger
from kaldinat.models.accumulator import Origin
from kaldinat.models.acoustic import AcousticModel
from kaldinat.options import build_options, flag_name, format_value, option
from kaldinat.recognition.pipeline import Recogniser

SETUP_FILES: tuple[str, ...] = ("tree", "phones.txt", *FRONT_END_FILES)
PASS_TABLES = ("ali.*.gz", "noise.*.ark", "speakers.*.ark", "trans.*", "fsts.*.gz")
# All that kaldinat or Kaldi may have left of a system or its alignments.
SYSTEM_FILES = (
    *SETUP_FILES,
    *PASS_TABLES,
    *("final.*", "ali.*", "lat.*.gz", "gselect.*.gz", "[0-9]*.mdl", "[0-9]*.occs", "[0-9]*.alimdl", "vecs.*"),
    *(f"{NAT_FMLLR}.*", "t60.*.txt", "nat.json", "train_log.tsv"),
)
_TRAINED_WITH = ("compensation", "alpha", "num_classes", "dynamic_noise_means")
_SAMPLE_UTTERANCES = 10  # on which data is checked
_SAMPLE_FRAMES = 500  # of each


@dataclass(frozen=True)
class FrontEndOptions:
    mfcc_config: str = option("", "The front end; by default conf/mfcc.conf, else Kaldi's defaults with C0")


@dataclass(frozen=True)
class StepFrontEndOptions:
    mfcc_config: str = option("", "The front end; by default the data's, else the model's, else conf/mfcc.conf")


def trained_options(exp: Path, cls: type[Any] = CompensationOptions) -> Any:
    """The defaults for using a directory's model: how it was compensated and adapted in training, if it was."""
    record = exp / "nat.json"
    fields = read_record(record) if record.is_file() else {}
    try:
        return build_options(cls, {flag_name(name): format_value(value) for name, value in fields.items()})
    except KaldinatError as error:
        raise KaldinatError(f"In {record}, {error}") from None


def record_training(exp: Path, mfcc_config: Path | None, options: CompensationOptions, adapt: str) -> None:
    write_mfcc_config(exp, mfcc_config, options.compensates)
    if options.compensates:
        names = (*_TRAINED_WITH, "as_published") if options.is_published else _TRAINED_WITH
        write_record(exp / "nat.json", {name: getattr(options, name) for name in names} | {"adapt": adapt})


def mfcc_to_compensate(config: Path | None, options: CompensationOptions) -> MfccOptions | None:
    """Without compensation any features will do, so no config is read."""
    return read_mfcc_config(config) if options.compensates else None


def is_of_another_model(decode_dir: Path, model: Path) -> bool:
    """As far as its record says."""
    record = decode_dir / "decode.json"
    return record.is_file() and read_record(record).get("model_digest") not in (None, digest([model]))


def read_transforms(folder: Path, dim: int) -> Iterator[tuple[str, SpeakerTransform]]:
    files = sorted(folder.glob("speakers.*.ark"), key=lambda file: (len(file.name), file.name))
    if not files:
        raise KaldinatError(f"{folder} has no speakers' transforms (speakers.1.ark): make it with --adapt=speaker")
    for file in files:
        for speaker, matrix in read_table(file, MATRIX):
            yield speaker, SpeakerTransform.from_matrix(matrix, dim)


class ModelDir:
    """A model file with the front end and the records of its directory. `folder` has those, if they lie elsewhere."""

    def __init__(
        self, model: Path, mfcc_config: Path | None, options: CompensationOptions, folder: Path | None = None
    ) -> None:
        self.path = model
        self.folder = folder or model.parent
        self.options = options
        self._config = mfcc_config
        front_end = read_front_end(self.folder, mfcc_to_compensate(mfcc_config, options))
        self.model = read_model(model)
        self.front_end = front_end.for_model(self.model.pdfs.dim)
        self.recogniser = Recogniser.of(self.model, self.front_end, options)

    @property
    def origin(self) -> Origin:
        return origin_of(self.model.pdfs, self.options, self.front_end.basis)

    def companion(self, name: Path) -> AcousticModel:
        """Another model of the same HMMs and features, such as that of a first pass."""
        other = self.model if name == self.path else read_model(name)
        same_hmms = np.array_equal(other.transitions.tuples, self.model.transitions.tuples)
        if other.pdfs.dim != self.model.pdfs.dim or not same_hmms:
            raise KaldinatError(f"{name} has another tree or dimension than the model: take both from one system")
        return other

    def check_fit(self, data: DataDir) -> None:
        """Find out before any job starts that the model cannot be used on the data."""
        check_same_cepstra(self.folder, self._config)
        sample = list(islice(self._sample(data), _SAMPLE_UTTERANCES))
        if basis := self.front_end.basis:
            self.check_model()
            misfit = features_misfit([each.streams for each in sample], basis)
            self._check_numbers(data.path / "conf/mfcc.conf", misfit, str(data.path))
        if is_far_off([each.scored for each in sample], self.model.pdfs):
            logger.warning(
                "The features of %s lie far from the model's: check that they hold speech, the level of the audio, "
                "--use-energy, and the mean normalisation that %s asks for",
                data.path,
                self.folder,
            )

    def _sample(self, data: DataDir) -> Iterator[Features]:
        """The starts of utterances from all over the data. If the first does not fit the model, none will."""
        pipeline = FeaturePipeline(data, self.front_end)
        basis = self.front_end.basis
        any_fitted = False
        for key in data.utterances[:: -(-len(data.utterances) // 100)]:
            with suppress(UtteranceError):
                statics = pipeline.statics(key)[:_SAMPLE_FRAMES]
                features = self.front_end(statics)
                if features.scored.shape[1] != self.model.pdfs.dim:
                    error = UtteranceError if any_fitted else KaldinatError
                    raise error(wrong_dimension(features.scored.shape[1], self.model.pdfs.dim))
                if basis and not is_cepstra_and_pitch(statics, basis):
                    raise KaldinatError(
                        f"{data.path} has {statics.shape[1]} features a frame but the front end has {len(basis.order)} "
                        "cepstra: name the right one with --mfcc-config, and append nothing but pitch"
                    )
                any_fitted = True
                yield features

    def check_model(self) -> None:
        """That it looks like a model of the cepstra that it is to be compensated as."""
        if basis := self.front_end.basis:
            misfit = model_misfit(self.recogniser.compensator.unprojected().model, basis)
            self._check_numbers(self.folder / "mfcc.conf", misfit, f"The model in {self.folder}")

    @staticmethod
    def _check_numbers(record: Path, misfit: str, what: str) -> None:
        if misfit and not record.is_file():
            raise KaldinatError(
                f"{what} seems to have {misfit}, which the MFCC config does not describe: give the right one with "
                f"--mfcc-config. If it is right, say so by copying it to {record}"
            )
