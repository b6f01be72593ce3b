"""A model with its front end and compensation, and the files that travel with it in its directory."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldinat.compensation.factory import make_compensator, origin_of
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.plausibility import features_misfit, is_cepstra_and_pitch, is_far_off, model_misfit
from kaldinat.compensation.speaker.transform import SpeakerTransform
from kaldinat.compensation.steadying import Steadier
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.directories.files import digest
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.front_end import FrontEnd
from kaldinat.features.projection import Projection
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.configs import read_mfcc_config
from kaldinat.formats.front_end import (
    FRONT_END_FILES,
    check_same_cepstra,
    read_front_end,
    write_mfcc_config,
)
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.records import read_record, write_record
from kaldinat.formats.streams import Name
from kaldinat.formats.tables import read_table
from kaldinat.log import logger
from kaldinat.models.accumulator import Origin
from kaldinat.models.acoustic import AcousticModel
from kaldinat.options import build_options, flag_name, format_value, option
from kaldinat.search.recogniser import Recogniser

SETUP_FILES: tuple[str, ...] = ("tree", "phones.txt", *FRONT_END_FILES)
PASS_TABLES = ("ali.*.gz", "noise.*.ark", "speakers.*.ark", "trans.*", "fsts.*.gz")
# All that kaldinat or Kaldi may have left of a system or its alignments.
SYSTEM_FILES: tuple[str, ...] = (
    *SETUP_FILES,
    *PASS_TABLES,
    "final.*",
    "ali.*",
    "lat.*.gz",
    "gselect.*.gz",
)
SYSTEM_FILES += ("[0-9]*.mdl", "[0-9]*.occs", "[0-9]*.alimdl", "vecs.*", "t60.*.txt", "nat.json", "train_log.tsv")
_TRAINED_WITH = ("compensation", "alpha", "num_classes", "dynamic_noise_means")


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
    write_mfcc_config(exp, mfcc_config, options.compensation != "none")
    if options.compensation != "none":
        write_record(exp / "nat.json", {name: getattr(options, name) for name in _TRAINED_WITH} | {"adapt": adapt})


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


class System:
    """Steps name the directory `exp` that has the front end. Programs are given finished features, and name none."""

    def __init__(
        self,
        model: Name,
        mfcc_config: Path | None,
        options: CompensationOptions,
        exp: Path | None = None,
        projection: Projection | None = None,
    ) -> None:
        # Without compensation any cepstra will do, so no config is read.
        mfcc = None if options.compensation == "none" else read_mfcc_config(mfcc_config)
        front_end = exp and read_front_end(exp, mfcc)
        self.model, self.options, self._exp, self._config = read_model(model), options, exp, mfcc_config
        self.path, dim = Path(model), self.model.pdfs.dim
        self.front_end = front_end.for_model(dim) if front_end else FrontEnd.of_finished_features(mfcc, dim, projection)
        self.basis = self.front_end.basis
        compensator = make_compensator(self.model.pdfs, options, self.front_end)
        self.recogniser = Recogniser(self.model.transitions, compensator, options)
        self.steadier = Steadier(compensator, self.front_end, options)

    @property
    def origin(self) -> Origin:
        return origin_of(self.model.pdfs, self.options, self.basis)

    def companion(self, name: Path) -> AcousticModel:
        """Another model of the same HMMs and features, such as that of a first pass."""
        other = read_model(name)
        if other.pdfs.dim != self.model.pdfs.dim or not np.array_equal(
            other.transitions.tuples, self.model.transitions.tuples
        ):
            raise KaldinatError(f"{name} has another tree or dimension than the model: take both from one system")
        return other

    def check_fit(self, data: DataDir) -> None:
        """Find out before any job starts that the model cannot be used on the data."""
        assert self._exp is not None
        pipeline, basis, sample = FeaturePipeline(data, self.front_end), self.basis, []
        check_same_cepstra(self._exp, self._config)
        for key in data.utterances[:: -(-len(data.utterances) // 100)]:
            with suppress(UtteranceError):
                statics = pipeline.statics(key)[:500]
                sample.append(self.recogniser.checked(self.front_end(statics)))
                if basis and not is_cepstra_and_pitch(statics, basis):
                    raise KaldinatError(
                        f"{data.path} has {statics.shape[1]} features a frame but the front end has {len(basis.order)} "
                        "cepstra: name the right one with --mfcc-config, and append nothing but pitch"
                    )
            if len(sample) == 10:
                break
        if basis:
            self.check_model()
            self._check_numbers(data.path / "conf/mfcc.conf", features_misfit(sample, basis), str(data.path))
        if is_far_off([feats[:, -self.model.pdfs.dim :] for feats in sample], self.model.pdfs):
            logger.warning(
                "The features of %s lie far from the model's: check that they hold speech, the level of the audio, "
                "--use-energy, and the mean normalisation that %s asks for",
                *(data.path, self._exp),
            )

    def check_model(self) -> None:
        """That it looks like a model of the cepstra that it is to be compensated as."""
        if self.basis and self._exp:
            misfit = model_misfit(self.recogniser.compensator.unprojected().model, self.basis)
            self._check_numbers(self._exp / "mfcc.conf", misfit, f"The model in {self._exp}")

    @staticmethod
    def _check_numbers(record: Path, misfit: str, what: str) -> None:
        if misfit and not record.is_file():
            raise KaldinatError(
                f"{what} seems to have {misfit}, which the MFCC config does not describe: give the right one with "
                f"--mfcc-config. If it is right, say so by copying it to {record}"
            )
