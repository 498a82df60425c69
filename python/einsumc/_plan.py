"""Plans: an einsum compiled once, for operands like the given ones."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from . import _native, _pickles, _recipe
from ._arrays import as_array
from ._call import default_type, prepare
from ._einsum import einsum
from ._operands import operand_names, result_type
from ._recipe import Recipe
from ._types import Array, Description, Keywords

if TYPE_CHECKING:
    from typing_extensions import Unpack

_Inputs: TypeAlias = tuple[str, list[Description], _native.Options]


def compile(*arguments: Any, **keywords: Unpack[Keywords]) -> Plan:
    """Compiles an einsum for operands with the shapes, strides and types of the examples.

    It takes the arguments of `einsum`, but for `out`, `alpha` and `beta`, which the plan takes.
    The examples' values do not matter.

    >>> plan = compile("i,i->", [0, 0], [0, 0])
    >>> int(plan([1, 2], [3, 4]))
    11
    """
    call = prepare(arguments, None, keywords)
    operands = call.descriptions()
    inputs = call.spec, operands, _native.Options(**call.options)
    plan = _make(lambda: inputs, call.is_column_major, keywords.get("executor"))
    plan._recipe = _recipe.write(call, operands, keywords, plan.path)
    return plan


def _load_plan(version: int, recipe: Recipe) -> Plan:
    """Pickles call this as `einsumc._load_plan`, so its name and arguments never change."""
    _pickles.check_version("the plan was", version, _recipe.VERSION)
    _pickles.import_types(recipe, recipe["operands"])
    plan = _make(partial(_inputs, recipe), recipe["order"] == "F", None)
    plan._recipe = recipe
    return plan


_load_plan.__module__ = "einsumc"


def _inputs(recipe: Recipe) -> _Inputs:
    options = _native.Options(**_recipe.read_options(recipe))
    return recipe["spec"], _recipe.read_operands(recipe), options


def _make(source: Callable[[], _Inputs], is_column_major: bool, executor: Any) -> Plan:
    """A plan that is compiled at first use. The caller gives it its recipe."""
    plan = _native.Plan.__new__(Plan, source, executor is None and not is_column_major)
    plan._executor, plan._options = executor, None
    return plan


class Plan(_native.Plan, _pickles.Immutable):
    """A compiled einsum, which `compile` returns: ``plan(*operands, out=None, alpha=1, beta=0)``.

    Operands must have the examples' shapes. If their strides or types differ, the plan's path is
    compiled again for them, through the cache. A plan pickles as its recipe and its path, without
    its executor, and is compiled again at its first use.
    """

    __module__ = "einsumc"
    __slots__ = ("_executor", "_options", "_recipe")
    _executor: Any
    #: The recipe's options, once a call has needed them.
    _options: dict[str, Any] | None
    _recipe: Recipe

    def __new__(cls, *arguments: Any, **keywords: Any) -> Plan:
        raise TypeError("a Plan is made by einsumc.compile(spec, *example_operands)")

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_plan, (_recipe.VERSION, self._recipe)

    def __repr__(self) -> str:
        spec = self._recipe["spec"]
        shown = spec if len(spec) <= 60 else spec[:60] + "..."
        return f"<Plan {shown!r}>"

    def _call(
        self, *operands: Any, out: Array | None = None, alpha: complex = 1, beta: complex = 0
    ) -> Any:
        """Every call that does not fit the compiled code exactly."""
        recipe = self._recipe
        if len(operands) != len(recipe["operands"]):
            raise ValueError(
                f"the plan has {len(recipe['operands'])} operands, not {len(operands)}"
            )
        if self._options is None:
            self._options = _recipe.read_options(recipe)
        keywords: Any = {"order": recipe["order"], "casting": recipe["casting"]} | self._options
        names = operand_names(len(operands))
        arrays = [
            as_array(item, name, keywords) for item, name in zip(operands, names, strict=True)
        ]
        for array, name, (_, shape, _) in zip(arrays, names, recipe["operands"], strict=True):
            if array.shape != shape:
                raise ValueError(
                    f"{name} has shape {array.shape}, but the plan was compiled for {shape}"
                )
        if keywords["dtype"] is None:
            # As in `einsum` of the examples, `out` has a say in the type.
            dtypes = [dtype for dtype, _, _ in _recipe.read_operands(recipe)]
            if isinstance(out, np.ndarray):
                dtypes.append(result_type([], out, None))
            unscaled = default_type(_native.promote(dtypes), keywords)
            keywords["dtype"] = _native.Scaling(alpha, beta).result_type(unscaled)
        keywords |= {"out": out, "alpha": alpha, "beta": beta, "executor": self._executor}
        return einsum(recipe["spec"], *arrays, **keywords)
