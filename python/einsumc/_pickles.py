"""What the pickles of plans, equations and operators share.

Each is a call of a loader in `einsumc`, with the version of its format and a recipe. A recipe holds
built-in values alone, so a pickle depends on no other library's private names.
"""

import contextlib
import importlib
import operator
from collections.abc import Iterable
from typing import Any, TypeAlias, TypedDict, TypeVar

import numpy as np

from ._arrays import requested_type
from ._call import Call
from ._native import Path
from ._types import Array, Description, EngineKeywords, StoredArray

#: The name of its type, its shape, and its strides in elements.
StoredDescription: TypeAlias = tuple[str, tuple[int, ...], tuple[int, ...]]

_Self = TypeVar("_Self")


class Immutable:
    """Is its own copy, where `copy` would otherwise compile again what a pickle holds."""

    __slots__ = ()

    def __copy__(self: _Self) -> _Self:
        return self

    def __deepcopy__(self: _Self, memo: dict[int, Any]) -> _Self:
        return self


class StoredKeywords(TypedDict):
    casting: str
    #: The other keywords that were given. `dtype` is a name, and a `Path` is {"json": text}.
    options: dict[str, Any]


def check_version(subject: str, found: int, known: int) -> None:
    if found != known:
        raise ValueError(
            f"{subject} pickled in version {found} of the format, "
            f"and this einsumc reads version {known}"
        )


def write_keywords(call: Call, keywords: EngineKeywords, **changes: Any) -> StoredKeywords:
    """Those of a call whose options the engine has accepted."""
    dtype = None if requested_type(keywords) is None else call.dtype.name
    options = call.options | {"dtype": dtype} | changes
    return {
        "casting": built_in(keywords.get("casting", "safe")),
        "options": {name: built_in(value) for name, value in options.items() if value is not None},
    }


def read_options(stored: StoredKeywords) -> dict[str, Any]:
    """Keywords of `einsum` and of the engine. `dtype` is None unless it was asked for."""
    options = stored["options"]
    options = options | {"dtype": np.dtype(options["dtype"]) if "dtype" in options else None}
    if isinstance(options.get("optimize"), dict):
        options["optimize"] = Path.from_json(options["optimize"]["json"])
    return options


def read_keywords(stored: StoredKeywords) -> Any:
    return read_options(stored) | {"casting": stored["casting"]}


def built_in(value: Any) -> Any:
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, dict):
        return {built_in(name): built_in(entry) for name, entry in value.items()}
    if isinstance(value, Path):
        return {"json": value.to_json()}
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if np.iterable(value):
        return list(map(built_in, value))
    return int(value) if isinstance(value, float) else operator.index(value)


def write_description(description: Description) -> StoredDescription:
    dtype, shape, strides = description
    return dtype.name, shape, strides


def read_description(stored: StoredDescription) -> Description:
    name, shape, strides = stored
    return np.dtype(name), shape, strides


def read_array(stored: StoredArray) -> Array:
    name, shape, elements = stored
    return np.frombuffer(elements, name).reshape(shape)


def import_types(stored: StoredKeywords, arrays: Iterable[StoredDescription | StoredArray]) -> None:
    """NumPy knows the name of bfloat16 once `ml_dtypes` is imported. Without that package, whatever
    reads the name fails."""
    if "bfloat16" in (stored["options"].get("dtype"), *(array[0] for array in arrays)):
        with contextlib.suppress(ImportError):
            importlib.import_module("ml_dtypes")
