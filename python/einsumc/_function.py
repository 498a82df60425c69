"""Functions whose ordinary calls never enter Python code."""

import functools
from collections.abc import Callable
from types import MethodType
from typing import Any, TypeVar, cast

from . import _native

F = TypeVar("F", bound=Callable[..., Any])


def with_native_route(general: F) -> F:
    """The decorated function gets only the calls that the native route of its name declines."""
    function = Function(general.__name__)
    function._general = general
    return cast(F, functools.update_wrapper(function, general))


class Function(_native.Function):
    """Behaves as a function does: it binds, prints and pickles by name."""

    __name__: str
    _general: Callable[..., Any]

    def __get__(self, instance: object, owner: type | None = None) -> Callable[..., Any]:
        return self if instance is None else MethodType(self, instance)

    def __repr__(self) -> str:
        return f"<function einsumc.{self.__name__}>"

    def __reduce__(self) -> str | tuple[Any, ...]:
        return self.__name__
