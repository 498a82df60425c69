"""What a plan is compiled from, in the form that it is pickled in.

A recipe holds built-in values alone, so a pickle depends on no other library's private names.
"""

import importlib
import operator
from typing import Any, TypedDict

import numpy as np

from ._call import Call, requested_type
from ._native import Path
from ._types import Description, Keywords

VERSION = 1


class Recipe(TypedDict):
    spec: str
    #: Each as the name of its type, its shape, and its strides in elements.
    operands: list[tuple[str, tuple[int, ...], tuple[int, ...]]]
    #: As JSON.
    path: str
    order: str
    casting: str
    #: The keywords that were given, with `dtype` as a name.
    options: dict[str, Any]


def write(call: Call, operands: list[Description], keywords: Keywords, path: Path) -> Recipe:
    """The recipe of a call whose options the engine has accepted."""
    dtype = None if requested_type(keywords) is None else call.options["dtype"].name
    options = call.options | {"dtype": dtype, "optimize": None}
    return {
        "spec": _built_in(call.spec),
        "operands": [(own.name, shape, strides) for own, shape, strides in operands],
        "path": path.to_json(),
        "order": "F" if call.is_column_major else "C",
        "casting": _built_in(keywords.get("casting", "safe")),
        "options": {name: _built_in(value) for name, value in options.items() if value is not None},
    }


def _built_in(value: Any) -> Any:
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, dict):
        return {_built_in(name): _built_in(entry) for name, entry in value.items()}
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return int(value) if isinstance(value, float) else operator.index(value)


def read_operands(recipe: Recipe) -> list[Description]:
    return [(_dtype(name), shape, strides) for name, shape, strides in recipe["operands"]]


def read_options(recipe: Recipe) -> dict[str, Any]:
    """Keywords of `einsum` and of the engine. `dtype` is None unless it was asked for."""
    name = recipe["options"].get("dtype")
    return recipe["options"] | {
        "dtype": None if name is None else _dtype(name),
        "optimize": Path.from_json(recipe["path"]),
    }


def _dtype(name: str) -> np.dtype[Any]:
    if name == "bfloat16":
        # NumPy knows the name only once this is imported.
        importlib.import_module("ml_dtypes")
    return np.dtype(name)
