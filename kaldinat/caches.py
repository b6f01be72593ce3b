"""A cache for an object's own method."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast
from weakref import proxy

Method = TypeVar("Method", bound=Callable[..., Any])


def method_cache(method: Method, size: int | None = None) -> Method:
    """Does not keep the object alive. `lru_cache` would make a cycle, which stays until the garbage collector runs."""
    bound: Any = method
    return cast(Method, lru_cache(size)(bound.__func__.__get__(proxy(bound.__self__))))
