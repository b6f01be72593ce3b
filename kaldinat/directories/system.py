"""A model with its front end and compensation, and the files that travel with it in its directory."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldinat.compensation.factory import make_compensator, origin_of
from kaldinat.compensation.options import CompensationOptions
from kaldinat.compensation.speaker.transform import SpeakerTransform
from kaldinat.directories.data import DataDir
from kaldinat.directories.features import FeaturePipeline
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.front_end import FrontEnd
from kaldinat.formats.codecs import MATRIX
from kaldinat.formats.configs import read_mfcc_config
from kaldinat.formats.front_end import FRONT_END_FILES, read_front_end, trained_mfcc, write_mfcc_config
from kaldinat.formats.models.acoustic import read_model
from kaldinat.formats.records import read_record, write_record
from kaldinat.formats.streams import Name
from kaldinat.formats.tables import read_table
from kaldinat.models.accumulator import Origin, fingerprint
from kaldinat.options import build_options, flag_name, format_value, option
from kaldinat.search.recogniser import Recogniser

SETUP_FILES = ("tree", "phones.txt", *FRONT_END_FILES)
PASS_TABLES = ("ali.*.gz", "noise.*.ark", "speakers.*.ark", "fsts.*.gz")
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
        self, model: Name, mfcc_config: Path | None, options: CompensationOptions, exp: Path | None = None
    ) -> None:
        # Without compensation any cepstra will do, so no config is read.
        mfcc = None if options.compensation == "none" else read_mfcc_config(mfcc_config)
        front_end = exp and read_front_end(exp, mfcc)
        self.model, self.options, self._exp = read_model(model), options, exp
        self.front_end = front_end or FrontEnd.of_finished_features(mfcc, self.model.pdfs.dim)
        self.basis = self.front_end.basis
        compensator = make_compensator(self.model.pdfs, options, self.front_end)
        self.recogniser = Recogniser(self.model.transitions, compensator, options)

    @property
    def origin(self) -> Origin:
        return origin_of(self.model.pdfs, self.options, self.basis)

    def check_fit(self, data: DataDir) -> None:
        """Find out before any job starts that the model cannot be used on the data."""
        pipeline, basis, exp = FeaturePipeline(data, self.front_end), self.basis, self._exp
        if basis and exp and (own := trained_mfcc(exp)) and fingerprint(FrontEnd(own).basis) != fingerprint(basis):
            raise KaldinatError(f"The data's front end is not the model's: make its features with {exp / 'mfcc.conf'}")
        for key in data.utterances[:100]:
            try:
                ceps, feats = pipeline.statics(key).shape[1], pipeline(key)
                self.recogniser.prepare(feats[:1], None)
            except UtteranceError:
                continue
            if basis and ceps != len(basis.order):
                raise KaldinatError(
                    f"{data.path} has {ceps} features a frame but the front end has {len(basis.order)} cepstra: "
                    "name the right one with --mfcc-config, and append no pitch"
                )
            return
