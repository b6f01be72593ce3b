"""Keeps modules, classes and functions importable under the names that a release gave them, by aliases.tsv."""

import sys
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any


@cache
def _table() -> dict[str, list[str]]:
    rows = map(str.split, Path(__file__).with_suffix(".tsv").read_text().splitlines())
    return {old: new for old, *new in rows if old != "#"}


def old_names(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module whose contents have gone elsewhere."""

    def find(name: str) -> Any:
        (renamed,) = _table().get(name, [name])
        for place in () if name.startswith("__") else _table()[module.removeprefix("kaldinat.")]:
            if renamed in (contents := vars(import_module(f"kaldinat.{place}"))):
                return contents[renamed]
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class _OldModules(Loader):
    """It is asked last, so only for modules that no longer exist."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        moved = name.startswith("kaldinat.") and name.removeprefix("kaldinat.") in _table()
        return ModuleSpec(name, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = old_names(module.__name__)


sys.meta_path.append(_OldModules())
