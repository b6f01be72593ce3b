"""What --as-published sets. docs/papers.md says how each paper differs from our defaults."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, TypeVar

T = TypeVar("T")

_UNGUARDED = {"safeguards": "none", "noise_init": "edges", "realign_iters": "all"}
_KALINLI = _UNGUARDED | {
    "compensation": "vts",
    "alpha": 1.0,  # on Kaldi's power spectra, this is the paper's function for magnitude spectra
    "dynamic_noise_means": False,
    "noise_iters": 1,
    "variance_smoothing": 0.0,
    "remove_low_count_gaussians": False,
}
# By paper: the values of whichever of these options a command has. An option that is given as well has the last word.
SETTINGS: dict[str, dict[str, Any]] = {
    "none": {"safeguards": "all", "noise_init": "background", "noise_iters": 2},
    "kalinli": _KALINLI,
    "li": _KALINLI | {"alpha": 2.5, "dynamic_noise_means": True},
    "lu": _UNGUARDED | {"compensation": "jud", "alpha": 2.5, "dynamic_noise_means": False, "num_iters": 4},
    "buera": {"compensation": "none", "rotations": 16},
    "ivn": _KALINLI,
    "jat": _KALINLI | {"compensation": "jud"},
}


def with_settings_of_paper(cls: type[T]) -> type[T]:
    """Makes an options class take `as_published` from Python as the command line does."""
    names = [field.name for field in fields(cls)]  # type: ignore[arg-type]
    construct: Callable[..., None] = cls.__init__

    @wraps(construct)
    def construct_for_paper(self: T, *given: Any, **named: Any) -> None:
        settings = SETTINGS.get(named.get("as_published", ""), {})
        construct(self, *given, **{name: settings[name] for name in names[len(given) :] if name in settings} | named)

    cls.__init__ = construct_for_paper  # type: ignore[method-assign, assignment]
    return cls
