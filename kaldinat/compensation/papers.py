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
    "buera": {"compensation": "none"},
    "ivn": _KALINLI,
    "jat": _KALINLI | {"compensation": "jud"},
}


def with_settings(by_paper: dict[str, dict[str, Any]]) -> Callable[[type[T]], type[T]]:
    """Makes an options class fill in, from such a table, the fields that are not given beside its `as_published`."""

    def decorate(cls: type[T]) -> type[T]:
        names = [field.name for field in fields(cls)]  # type: ignore[arg-type]
        construct: Callable[..., None] = cls.__init__

        @wraps(construct)
        def construct_for_paper(self: T, *given: Any, **named: Any) -> None:
            settings = by_paper.get(named.get("as_published", ""), {})
            defaults = {name: settings[name] for name in names[len(given) :] if name in settings}
            construct(self, *given, **defaults | named)

        cls.__init__ = construct_for_paper  # type: ignore[method-assign, assignment]
        return cls

    return decorate
