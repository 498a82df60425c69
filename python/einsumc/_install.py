"""einsumc in place of `numpy.einsum` and `numpy.tensordot`, for code that calls those."""

from __future__ import annotations

import copyreg
import functools
import pkgutil
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Any

import numpy as np

from . import _native
from ._arrays import overrides_numpy
from ._function import Function

#: The arguments whose classes may take over a call: those by position, and those by name.
_DISPATCHED = {"einsum": (slice(None), ("out",)), "tensordot": (slice(2), ("a", "b"))}

#: By name, while they are installed.
_replacements: dict[str, Replacement] = {}


def install() -> AbstractContextManager[object]:
    """Replaces `numpy.einsum` and `numpy.tensordot`, for the whole process.

    They behave as before, but for rounding and the order of contraction. A module that has already
    run ``from numpy import einsum`` keeps the original, so call this before other imports.

    It lasts until `uninstall`; or, as ``with install():``, until the block ends.

    >>> with install():
    ...     np.einsum("ij->ji", np.eye(2)).base is not None
    True
    """
    return install_as(Replacement)


def install_as(replacement_class: type[Replacement]) -> AbstractContextManager[object]:
    if _replacements:
        return nullcontext()
    for name in _DISPATCHED:
        _replacements[name] = replacement_class.of(name, getattr(np, name))
        setattr(np, name, _replacements[name])
    _native.set_installed(True)
    installation = ExitStack()
    installation.callback(uninstall)
    return installation


def uninstall() -> None:
    """Undoes `install`. A replacement that a module has kept passes its calls on to NumPy."""
    _native.set_installed(False)
    while _replacements:
        name, replacement = _replacements.popitem()
        # Somebody may have replaced it in turn.
        if getattr(np, name) is replacement:
            setattr(np, name, replacement.original)


class Replacement(Function):
    """Stands for one of NumPy's functions.

    Libraries keep those in tables, some filled before `install` and some after. So a replacement
    and its original are equal, and hash alike.
    """

    original: Any

    @classmethod
    def of(cls, name: str, original: Any) -> Replacement:
        replacement = cls(f"numpy.{name}")
        replacement.original = original.original if isinstance(original, Replacement) else original
        functools.update_wrapper(replacement, replacement.original)
        replacement.__name__ = name
        if type(original) is type(np.dot):
            copyreg.pickle(type(original), _reduce_numpy_function)
        return replacement

    def __eq__(self, other: object) -> bool:
        return self.original is (other.original if isinstance(other, Replacement) else other)

    def __hash__(self) -> int:
        return hash(self.original)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "original"), name)

    def __repr__(self) -> str:
        return f"<function numpy.{self.__name__}, replaced by einsumc>"

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (f"numpy:{self.__name__}",)

    def _general(self, *arguments: Any, **keywords: Any) -> Any:
        positions, names = _DISPATCHED[self.__name__]
        candidates = *arguments[positions], *map(keywords.get, names)
        # A class may ask whether `function is np.einsum`, so it is first offered the call under the
        # identity that has that name. NumPy's default hook needs `_implementation`.
        if (
            any(map(overrides_numpy, candidates))
            and getattr(np, self.__name__) is self
            and hasattr(self.original, "_implementation")
        ):
            hooks = _in_dispatch_order(candidates)
            for item in hooks:
                result = type(item).__array_function__(
                    item, self, tuple(map(type, hooks)), arguments, keywords
                )
                if result is not NotImplemented:
                    return result
        return self.original(*arguments, **keywords)


def _in_dispatch_order(candidates: Iterable[Any]) -> list[Any]:
    """One of each class that has `__array_function__`: left to right, but subclasses first."""
    ordered: list[Any] = []
    for item in candidates:
        if hasattr(type(item), "__array_function__") and type(item) not in map(type, ordered):
            bases = (at for at, other in enumerate(ordered) if isinstance(item, type(other)))
            ordered.insert(next(bases, len(ordered)), item)
    return ordered


def _reduce_numpy_function(function: Any) -> Any:
    """Pickle refuses a function that its name does not lead to, as with a replaced original."""
    for replacement in _replacements.values():
        if replacement.original is function:
            return replacement.__reduce__()
    return function.__reduce__()
