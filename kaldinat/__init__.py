"""Noise compensation and noise adaptive training for Kaldi models.

The names in public.py are the public library (docs/library.md). The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kaldinat import aliases as aliases

if TYPE_CHECKING:
    from kaldinat.public import *  # noqa: F403

__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    """The library is imported when first used, so that the programs start quickly."""
    if name == "__all__" or not name.startswith("_"):
        public = {key: value for key, value in vars(import_module("kaldinat.public")).items() if key[0] != "_"}
        if name in (names := public | {"__all__": list(public)}):
            return names[name]
    raise AttributeError(f"module 'kaldinat' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
