"""What a plan is compiled from, in the form that it is pickled in."""

from typing import Any

from . import _pickles
from ._call import Call
from ._native import Path
from ._pickles import StoredDescription, StoredKeywords
from ._types import Description, Keywords

VERSION = 1


class Recipe(StoredKeywords):
    spec: str
    operands: list[StoredDescription]
    #: As JSON. It takes the place of `optimize`.
    path: str
    order: str


def write(call: Call, operands: list[Description], keywords: Keywords, path: Path) -> Recipe:
    """The recipe of a call whose options the engine has accepted."""
    return {
        "spec": _pickles.built_in(call.spec),
        "operands": list(map(_pickles.write_description, operands)),
        "path": path.to_json(),
        "order": "F" if call.is_column_major else "C",
        **_pickles.write_keywords(call, keywords, optimize=None),
    }


def read_operands(recipe: Recipe) -> list[Description]:
    return list(map(_pickles.read_description, recipe["operands"]))


def read_options(recipe: Recipe) -> dict[str, Any]:
    return _pickles.read_options(recipe) | {"optimize": Path.from_json(recipe["path"])}
