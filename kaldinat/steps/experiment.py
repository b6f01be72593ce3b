"""The files that travel with a model in an experiment directory."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from kaldinat.compensation.options import CompensationOptions
from kaldinat.errors import KaldinatError, UtteranceError
from kaldinat.features.basis import CepstralBasis
from kaldinat.features.options import MfccOptions
from kaldinat.formats.configs import find_mfcc_config, read_options
from kaldinat.formats.data_dir import DataDir
from kaldinat.formats.records import read_record, write_record
from kaldinat.formats.streams import copy_file, open_output, write_text
from kaldinat.models.accumulator import fingerprint
from kaldinat.options import build_options, flag_name, format_value
from kaldinat.steps.feature_pipeline import FeaturePipeline
from kaldinat.steps.system import System

SETUP_FILES = ("tree", "cmvn_opts", "delta_opts", "phones.txt")
_TRAINED_WITH = ("compensation", "alpha", "num_classes", "dynamic_noise_means")


def require_files(folder: Path, names: Iterable[str], remedy: str) -> None:
    for name in names:
        if not (folder / name).is_file():
            raise KaldinatError(f"{folder / name} is missing: {remedy}")


def copy_files(source: Path, destination: Path, names: Iterable[str]) -> None:
    """Those that the source lacks are removed from the destination, where an earlier run may have left them."""
    destination.mkdir(parents=True, exist_ok=True)
    for name in names:
        if (source / name).is_file():
            copy_file(source / name, destination / name)
        else:
            (destination / name).unlink(missing_ok=True)


def remove_files(folder: Path, *patterns: str) -> None:
    for pattern in patterns:
        for path in folder.glob(pattern):
            path.unlink()


def trained_options(exp: Path, cls: type[Any] = CompensationOptions) -> Any:
    """The defaults for using a directory's model: how it was compensated and adapted in training, if it was."""
    record = exp / "nat.json"
    fields = read_record(record) if record.is_file() else {}
    try:
        return build_options(cls, {flag_name(name): format_value(value) for name, value in fields.items()})
    except KaldinatError as error:
        raise KaldinatError(f"In {record}, {error}") from None


def record_training(exp: Path, mfcc_config: Path | None, options: CompensationOptions, adapt: str) -> None:
    if mfcc_config:
        copy_file(mfcc_config, exp / "mfcc.conf")
    elif options.compensation != "none":
        write_text(exp / "mfcc.conf", "--use-energy=false\n")
    if options.compensation == "none":
        (exp / "nat.json").unlink(missing_ok=True)
    else:
        write_record(exp / "nat.json", {name: getattr(options, name) for name in _TRAINED_WITH} | {"adapt": adapt})


def front_end_of(given: str, exp: Path, data: Path) -> Path | None:
    """The MFCC config: the one given, else the data's, the model's, or conf/mfcc.conf."""
    return find_mfcc_config(given, data / "conf" / "mfcc.conf", exp / "mfcc.conf")


def check_fit(system: System, data: DataDir, exp: Path) -> None:
    """Find out before any job starts that the model of `exp` cannot be used on the data."""
    pipeline = FeaturePipeline(data, exp)
    if system.basis is not None and (exp / "mfcc.conf").is_file():
        own = CepstralBasis.from_options(read_options(MfccOptions, exp / "mfcc.conf"))
        if fingerprint(own) != fingerprint(system.basis):
            raise KaldinatError(f"The data's front end is not the model's: make its features with {exp / 'mfcc.conf'}")
    for key in data.utterances[:100]:
        try:
            ceps, feats = pipeline.statics(key).shape[1], pipeline(key)
            system.recogniser.prepare(feats[:1], None)
        except UtteranceError:
            continue
        if system.basis is not None and ceps != len(system.basis.order):
            raise KaldinatError(
                f"{data.path} has {ceps} features a frame but the front end has {len(system.basis.order)} cepstra: "
                "name the right one with --mfcc-config, and append no pitch"
            )
        return


def join_files(parts: Iterable[Path], whole: Path) -> None:
    """The parts are removed once the whole is in place."""
    parts = list(parts)
    with open_output(whole) as stream:
        for part in parts:
            stream.write(part.read_bytes())
    for part in parts:
        part.unlink()
