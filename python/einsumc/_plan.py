"""Plans: an einsum compiled once, for operands like the given ones."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from . import _native
from ._call import describe, prepare
from ._einsum import einsum
from ._operands import as_array
from ._types import Array, Keywords

if TYPE_CHECKING:
    from typing_extensions import Unpack

_RECIPE_VERSION = 1


def compile(*arguments: Any, **keywords: Unpack[Keywords]) -> Plan:
    """Compiles an einsum for operands with the shapes, strides and types of the examples.

    It takes the arguments of `einsum`, but for `out`. The examples' values do not matter.

    >>> plan = compile("i,i->", [0, 0], [0, 0])
    >>> int(plan([1, 2], [3, 4]))
    11
    """
    call = prepare(arguments, None, keywords)
    recipe = {
        "version": _RECIPE_VERSION,
        "spec": call.spec,
        "operands": describe(call.operands),
        "options": {name: _snapshot(value) for name, value in call.options.items()},
        "order": "F" if call.is_column_major else "C",
        "casting": keywords.get("casting", "safe"),
    }
    return Plan(recipe, keywords.get("executor"))


def _snapshot(value: Any) -> Any:
    return dict(value) if isinstance(value, dict) else value


class Plan(_native.Plan):
    """A compiled einsum, which `compile` returns. Call it as ``plan(*operands, out=None)``.

    Operands must have the examples' shapes. If their strides or types differ, the plan's path is
    compiled again for them, through the cache. A plan pickles as its recipe and its path.
    """

    __module__ = "einsumc"
    __slots__ = ("_executor", "_recipe")
    _executor: Any
    _recipe: dict[str, Any]

    def __new__(cls, recipe: dict[str, Any], executor: Any = None) -> Plan:
        if recipe["version"] != _RECIPE_VERSION:
            raise ValueError(
                f"the plan was pickled in version {recipe['version']} of the format, "
                f"and this einsumc reads version {_RECIPE_VERSION}"
            )
        options = _native.Options(**recipe["options"])
        is_direct = executor is None and recipe["order"] == "C"
        plan = super().__new__(cls, recipe["spec"], recipe["operands"], options, is_direct)
        plan._recipe = recipe | {"options": recipe["options"] | {"optimize": plan.path}}
        plan._executor = executor
        return plan

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, (self._recipe,)

    def __repr__(self) -> str:
        spec = self._recipe["spec"]
        shown = spec if len(spec) <= 60 else spec[:60] + "..."
        return f"<Plan {shown!r} giving {self.dtype} {self.shape}>"

    def _call(self, *operands: Any, out: Array | None = None) -> Any:
        """Every call that does not fit the compiled code exactly."""
        recipe, arrays = self._recipe, [as_array(operand) for operand in operands]
        if len(arrays) != len(recipe["operands"]):
            raise ValueError(f"the plan has {len(recipe['operands'])} operands, not {len(arrays)}")
        for position, (_, shape, _) in enumerate(recipe["operands"]):
            if arrays[position].shape != shape:
                raise ValueError(
                    f"operand {position} has shape {arrays[position].shape}, "
                    f"but the plan was compiled for {shape}"
                )
        return einsum(
            recipe["spec"],
            *arrays,
            out=out,
            order=recipe["order"],
            casting=recipe["casting"],
            executor=self._executor,
            **recipe["options"],
        )
