"""Files of options, such as mfcc.conf, cmvn_opts and delta_opts."""

from pathlib import Path
from typing import Any, TypeVar

from kaldinat.errors import KaldinatError
from kaldinat.features.options import MfccOptions
from kaldinat.formats.streams import Name
from kaldinat.formats.text import read_lines
from kaldinat.log import logger
from kaldinat.options import build_options, format_value, option_fields, parse_config, reject_unknown

T = TypeVar("T")
DEFAULT_MFCC_CONFIG = Path("conf/mfcc.conf")
_LOGGING_FLAGS = ("verbose", "print-args")


def read_options(cls: type[T], name: Name) -> T:
    """An options class from a file of --name=value lines, which may include another with --config."""
    values = parse_config(read_lines(name), str(name))
    if included := values.pop("config", ""):
        values = parse_config(read_lines(Path(included)), included) | values
    reject_unknown((flag for flag in values if flag not in _LOGGING_FLAGS), [cls], str(name))
    try:
        return build_options(cls, getattr(cls, "FILE_DEFAULTS", {}) | values)
    except KaldinatError as error:
        raise KaldinatError(f"{name}: {error}") from None


def format_options(options: Any) -> str:
    """A file from which both Kaldi and `read_options` get these options."""
    stated = getattr(options, "FILE_DEFAULTS", {})
    return "".join(
        f"--{flag}={format_value(getattr(options, field.name))}\n"
        for flag, field in option_fields(options).items()
        if getattr(options, field.name) != field.default or flag in stated
    )


def find_mfcc_config(given: str, *candidates: Path) -> Path | None:
    """The file given, else the first candidate that exists, else conf/mfcc.conf if it exists."""
    return Path(given) if given else next(filter(Path.is_file, (*candidates, DEFAULT_MFCC_CONFIG)), None)


def read_mfcc_config(path: Path | None) -> MfccOptions:
    """None stands for Kaldi's defaults with C0. The log says which front end is used."""
    logger.info("MFCC options: %s", path or f"Kaldi's defaults with C0, as there is no {DEFAULT_MFCC_CONFIG}")
    return read_options(MfccOptions, path) if path else MfccOptions()
