"""Print the installed package's interface as JSON, to store with a release: its modules, signatures and flags.

Usage: python tools/interface.py >tests/data/stored/N/interface.json
"""

import contextlib
import importlib
import inspect
import io
import json
import pkgutil
import re
from collections.abc import Iterator

import kaldinat
from kaldinat.cli.main import main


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


def _help(*words: str) -> str:
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.redirect_stderr(text), contextlib.suppress(SystemExit):
        main([*words, "--help"])
    return re.sub(r"\n {4,}", " ", text.getvalue())  # each entry on one line


def flags() -> dict[str, dict[str, str]]:
    """By command: each flag's choices and default."""
    pattern = r"^  --(\S+) .*\(((?:\S+; )?default: .*)\)$"
    return {name: dict(re.findall(pattern, _help(name), re.M)) for name in re.findall(r"^  (\S+)", _help(), re.M)}


if __name__ == "__main__":
    print(json.dumps({"definitions": definitions(), "signatures": signatures(), "flags": flags()}))
