"""Options classes: frozen dataclasses whose fields hold default, flag and help together."""

import dataclasses
import difflib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeVar

from kaldinat.errors import KaldinatError

T = TypeVar("T")
BOOLEANS = {"true": True, "t": True, "1": True, "": True, "false": False, "f": False, "0": False}
_EXPECTED = {bool: "true or false", int: "a whole number", float: "a number", str: "a string"}
_TYPES: dict[type, type] = {int: Integral, float: Real, str: str}


def option(
    default: T, help: str, *, choices: Sequence[str] = (), minimum: float | None = None, above: float | None = None
) -> T:
    """A field that is the flag `--field-name`, of the default's type. `above` is an exclusive minimum."""
    limits = {"choices": choices, "minimum": minimum, "above": above}
    return dataclasses.field(default=default, metadata={"help": help, **limits})


def ignored(default: T) -> T:
    """A flag of Kaldi's that has no effect here. It is accepted for Kaldi's scripts, and left out of --help."""
    return option(default, "")


def flag_name(field_name: str) -> str:
    """As in Kaldi, underscores equal dashes and case does not matter."""
    return field_name.replace("_", "-").lower()


def option_fields(cls: Any) -> dict[str, dataclasses.Field[Any]]:
    return {flag_name(field.name): field for field in dataclasses.fields(cls) if "help" in field.metadata}


def format_value(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _convert(flag: str, field: dataclasses.Field[Any], text: str) -> Any:
    kind: Any = type(field.default)
    try:
        value = BOOLEANS[text.lower()] if kind is bool else kind(text)
        if kind is float and math.isnan(value):
            raise ValueError(text)
    except (KeyError, ValueError):
        raise KaldinatError(f"--{flag}={text} is not valid: give {_EXPECTED[kind]}") from None
    _check_limits(f"--{flag}={text}", field, value)
    return value


def _check_limits(given: str, field: dataclasses.Field[Any], value: Any) -> None:
    choices, minimum, above = (field.metadata[limit] for limit in ("choices", "minimum", "above"))
    if choices and value not in choices:
        raise KaldinatError(f"{given} is not valid: give one of {', '.join(choices)}")
    if minimum is not None and value < minimum:
        raise KaldinatError(f"{given} is too small: give at least {minimum:g}")
    if above is not None and value <= above:
        raise KaldinatError(f"{given} is too small: give more than {above:g}")


def require_type(name: str, value: object, kinds: Any, wanted: str) -> None:
    if not isinstance(value, kinds):
        raise KaldinatError(f"{name} is of the type {type(value).__name__}: give {wanted}")


def as_numbers(name: str, values: Any) -> Any:
    """An array, from whatever NumPy takes or from kalpy's and PyTorch's types."""
    import numpy as np  # not before a program has limited its threads

    try:
        array = np.asarray(values.numpy() if hasattr(values, "numpy") else values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise KaldinatError(f"{name} is of the type {type(values).__name__}: give an array of numbers")
    return array


def checked(options: T) -> T:
    """Options from Python, held to the limits of the command line."""
    for field in option_fields(options).values():
        kind = type(field.default)
        value = getattr(options, field.name)
        given = f"{field.name}={value!r}"
        fits = value in (False, True) if kind is bool else isinstance(value, _TYPES[kind]) and value == value
        if not fits:
            raise KaldinatError(f"{given} is not valid: give {_EXPECTED[kind]}")
        _check_limits(given, field, value)
    return options


def build_options(cls: type[T], values: Mapping[str, str]) -> T:
    """An instance of `cls` from those of the `values` (flag name to text) that it knows."""
    fields = option_fields(cls)
    return cls(**{field.name: _convert(flag, field, values[flag]) for flag, field in fields.items() if flag in values})


def reject_unknown(flags: Iterable[str], classes: Iterable[Any], source: str) -> None:
    known = [flag for cls in classes for flag in option_fields(cls)]
    for flag in flags:
        if flag not in known:
            close = difflib.get_close_matches(flag, known, n=1)
            remedy = f"did you mean --{close[0]}?" if close else "remove it (--help lists the options)"
            raise KaldinatError(f"Unknown option --{flag} in {source}: {remedy}")


def parse_config(lines: Iterable[str], source: str) -> dict[str, str]:
    """Flag name to text, from `--name=value` entries with # comments; several may share a line."""
    values = {}
    for number, line in enumerate(lines, 1):
        for entry in filter(None, re.split(r"\s+(?=--)", line.partition("#")[0].strip())):
            name, _, value = entry[2:].partition("=")
            if not entry.startswith("--") or len(name.split()) != 1:
                raise KaldinatError(f"{source}, line {number}: cannot read {entry!r}; write it as --name=value")
            values[flag_name(name.strip())] = value.strip()
    return values


def nested_options(cls: type[T], text: str, flag: str) -> T:
    """From the value of a flag that holds other options, such as --splice-opts."""
    values = parse_config([text], flag)
    reject_unknown(values, [cls], flag)
    return build_options(cls, values)
