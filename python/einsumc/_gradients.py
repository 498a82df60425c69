"""The derivatives of an einsum."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import _native
from ._arrays import as_array, fit_number, requested_type
from ._call import Call, prepare_for_engine
from ._operands import operand_names, result_type
from ._types import EngineKeywords, SpecLike

if TYPE_CHECKING:
    from typing_extensions import Unpack


def vjp(
    spec: SpecLike,
    operands: Iterable[ArrayLike],
    cotangent: ArrayLike,
    **keywords: Unpack[EngineKeywords],
) -> list[Any]:
    """For each operand, the gradient of ``sum(cotangent * einsum(spec, *operands))``.

    It takes any sum-product spec, and costs about three times the einsum however many operands
    there are. As in JAX, nothing is conjugated, and without `dtype` a float or complex operand's
    gradient has that operand's type. The keywords are those of `einsum`, but for `out`, `order` and
    `executor`.

    With ``semiring="log-sum-exp"`` a cotangent of 1 gives the marginal probability of each element.
    In "max-plus" and "min-plus" it marks one best assignment, the same one in every operand.

    >>> signal, kernel = vjp("o<+k; k => o", [[1, 2, 3], [10, 20]], [1, 1])
    >>> signal.tolist(), kernel.tolist()
    ([10, 30, 20], [3, 5])
    """
    call, _ = _prepare(spec, operands, {"the cotangent": cotangent}, keywords)
    return _native.vjp(call.spec, call.readable(), _native.Options(**call.options), False)


def value_and_vjp(
    spec: SpecLike,
    operands: Iterable[ArrayLike],
    cotangent: ArrayLike,
    **keywords: Unpack[EngineKeywords],
) -> tuple[Any, list[Any]]:
    """The einsum and its `vjp` in one pass, for one step more than the gradients alone.

    >>> value, (left, _) = value_and_vjp("i,i->", [[1, 2], [3, 4]], 1)
    >>> int(value), left.tolist()
    (11, [3, 4])
    """
    call, _ = _prepare(spec, operands, {"the cotangent": cotangent}, keywords)
    options = _native.Options(**call.options)
    value, *gradients = _native.vjp(call.spec, call.readable(), options, True)
    return value, gradients


def jvp(
    spec: SpecLike,
    operands: Iterable[ArrayLike],
    tangents: Iterable[ArrayLike | None],
    **keywords: Unpack[EngineKeywords],
) -> Any:
    """How the einsum changes as each operand moves along its tangent. `None` holds one still.

    >>> int(jvp("i,i->", [[1, 2], [3, 4]], [[1, 0], None]))
    3
    """
    arrays, seeds = list(operands), list(tangents)
    if len(seeds) != len(arrays):
        raise ValueError(f"{len(arrays)} operands take {len(arrays)} tangents, not {len(seeds)}")
    held = [position for position, seed in enumerate(seeds) if seed is None]
    moving = {f"tangent {at}": seed for at, seed in enumerate(seeds) if seed is not None}
    call, count = _prepare(spec, arrays, moving, keywords)
    readable, options = call.readable(), _native.Options(**call.options)
    return _native.jvp(call.spec, readable[:count], readable[count:], held, options)


def _prepare(
    spec: SpecLike, operands: Iterable[ArrayLike], seeds: dict[str, Any], keywords: EngineKeywords
) -> tuple[Call, int]:
    """A call whose operands are followed by the seeds, and the count of those operands."""
    given = list(operands)
    names = operand_names(len(given))
    arrays = [as_array(item, name, keywords) for item, name in zip(given, names, strict=True)]
    dtype = result_type(arrays, None, requested_type(keywords))
    fitted = [fit_number(seed, dtype) for seed in seeds.values()]
    return prepare_for_engine(spec, [*arrays, *fitted], [*names, *seeds], keywords), len(arrays)
