"""Print the installed package's interface as JSON, to store with a release: its modules, signatures and flags.

Usage: python tools/interface.py >tests/data/stored/N/interface.json
"""

import contextlib
import importlib
import inspect
import json
import pkgutil
import re
from collections.abc import Iterator
from unittest import mock

import kaldinat
from kaldinat.cli import commands, programs
from kaldinat.cli.help import describe
from kaldinat.cli.main import main
from kaldinat.options import option_fields


def definitions() -> dict[str, list[str]]:
    """By module: the classes and functions that it defines."""
    found = {}
    for entry in pkgutil.walk_packages(kaldinat.__path__, "kaldinat."):
        if not entry.name.endswith("__main__"):
            members = vars(importlib.import_module(entry.name)).items()
            own = (name for name, value in members if callable(value) and value.__module__ == entry.name)
            found[entry.name] = sorted(name for name in own if not name.startswith("_"))
    return found


def _callables(name: str, value: object) -> Iterator[tuple[str, object]]:
    if inspect.isfunction(value):
        yield name, value
    elif inspect.isclass(value):
        for member, method in inspect.getmembers(
            value, lambda each: inspect.isfunction(each) or inspect.ismethod(each)
        ):
            if member in ("__init__", "__call__") or not member.startswith("_"):
                yield f"{name}.{member}", method


def signatures() -> dict[str, list[list[str | None]]]:
    """By public function or method: each parameter's name, kind and default."""
    return {
        name: [
            [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
            for each in inspect.signature(function).parameters.values()  # type: ignore[arg-type]
        ]
        for public in kaldinat.__all__
        for name, function in _callables(public, getattr(kaldinat, public))
    }


def flags() -> dict[str, dict[str, str]]:
    """By command: each flag's choices and default. It includes those that --help leaves out."""
    found = {}
    for entry in pkgutil.iter_modules([*commands.__path__, *programs.__path__]):
        name = entry.name.replace("_", "-")
        with mock.patch("kaldinat.cli.parser.reject_unknown", side_effect=SystemExit) as check:
            with contextlib.suppress(SystemExit):
                main([name])
            fields = {flag: field for cls in check.call_args.args[1] for flag, field in option_fields(cls).items()}
        pattern = r"\(((?:\S+; )?default: .*)\)$"
        found[name] = {flag: re.findall(pattern, describe(field))[0] for flag, field in fields.items()}
    return found


if __name__ == "__main__":
    print(json.dumps({"definitions": definitions(), "signatures": signatures(), "flags": flags()}))
