"""NumPy's and JAX's products of two arrays. Each is `einsum` of a spec that the engine writes."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._native import einsum
from ._operands import as_array
from ._types import Array, Keywords

if TYPE_CHECKING:
    from typing_extensions import Unpack

_AxisLists: TypeAlias = Sequence[Iterable[SupportsIndex]]


class _DimensionError(TypeError, ValueError):
    """JAX refuses bad dimension numbers with the first, and our other products with the second."""


def dot_general(
    lhs: ArrayLike,
    rhs: ArrayLike,
    dimension_numbers: Sequence[_AxisLists],
    *,
    out: Array | None = None,
    **keywords: Unpack[Keywords],
) -> Any:
    """JAX's product, with ``((lhs_contracting, rhs_contracting), (lhs_batch, rhs_batch))``.

    The result has the batch axes, then the free axes of `lhs`, then those of `rhs`. The keywords
    are those of `einsum`, among them `precision` and `preferred_element_type`.

    >>> rows = [[1, 2], [3, 4]]
    >>> dot_general(rows, rows, (([1], [1]), ([0], [0]))).tolist()
    [5, 25]
    """
    left, right = as_array(lhs), as_array(rhs)
    try:
        contracting, batch = map(_axis_lists, dimension_numbers)
        spec = _native.dot_general_spec(left.shape, right.shape, contracting, batch)
    except OverflowError:
        raise _DimensionError("a dimension number is negative or too large") from None
    except (TypeError, ValueError) as error:
        raise _DimensionError(f"bad dimension numbers: {error}") from None
    return einsum(spec, left, right, out=out, **keywords)


def _axis_lists(pair: _AxisLists) -> tuple[list[int], list[int]]:
    left, right = pair
    return list(map(operator.index, left)), list(map(operator.index, right))


def tensordot(
    a: ArrayLike,
    b: ArrayLike,
    axes: SupportsIndex | Sequence[SupportsIndex | Iterable[SupportsIndex]] = 2,
    *,
    out: Array | None = None,
    **keywords: Unpack[Keywords],
) -> Any:
    """As `numpy.tensordot`: `axes` is a count, or the axes of `a` and those of `b` to sum.

    >>> tensordot([[1, 2], [3, 4]], [1, 1], ([-2], [0])).tolist()
    [4, 6]
    """
    left, right = as_array(a), as_array(b)
    try:
        spec = _native.tensordot_spec(left.shape, right.shape, _tensordot_axes(axes))
    except OverflowError:
        raise np.exceptions.AxisError("an axis or a count of axes is out of range") from None
    return einsum(spec, left, right, out=out, **keywords)


def _tensordot_axes(axes: Any) -> int | tuple[list[int], list[int]]:
    if np.iterable(axes):
        return _axis_lists([side if np.iterable(side) else [side] for side in axes])
    if operator.index(axes) < 0:
        raise ValueError(f"cannot sum over {axes} axes")
    return operator.index(axes)


def dot(a: ArrayLike, b: ArrayLike, out: Array | None = None, **keywords: Unpack[Keywords]) -> Any:
    """As `numpy.dot`, for any ranks. Nothing is conjugated.

    As in `numpy.ma.dot`, masked cells count as zero, and a cell without an unmasked term is masked.

    >>> int(dot([1, 2], [3, 4]))
    11
    """
    if not _has_mask(a, b):
        return _product("dot", a, b, out, keywords)
    values = _product("dot", _filled(a), _filled(b), out, keywords)
    has_terms = _product("dot", _is_present(a), _is_present(b), None, {})
    return _masked(values, out, ~has_terms)


def inner(
    a: ArrayLike, b: ArrayLike, *, out: Array | None = None, **keywords: Unpack[Keywords]
) -> Any:
    """As `numpy.inner`, for any ranks. Nothing is conjugated.

    As in `numpy.ma.inner`, masked cells count as zero.

    >>> inner([[1, 2], [3, 4]], [1, 10]).tolist()
    [21, 43]
    """
    if not _has_mask(a, b):
        return _product("inner", a, b, out, keywords)
    values = _product("inner", _filled(a), _filled(b), out, keywords)
    return _masked(values, out, False) if np.ndim(values) else values


def matmul(
    a: ArrayLike, b: ArrayLike, out: Array | None = None, **keywords: Unpack[Keywords]
) -> Any:
    """As `numpy.matmul`: multiplies the matrices in the last two axes, and broadcasts the others.

    >>> matmul(np.ones((5, 1, 2, 3)), np.ones((4, 3, 6))).shape
    (5, 4, 2, 6)
    """
    return _product("matmul", a, b, out, keywords)


def outer(
    a: ArrayLike, b: ArrayLike, out: Array | None = None, **keywords: Unpack[Keywords]
) -> Any:
    """As `numpy.outer`: a row for each element of `a`, and a column for each of `b`.

    >>> outer([1, 2], [1, 10]).tolist()
    [[1, 10], [2, 20]]
    """
    return _product("outer", as_array(a).reshape(-1), as_array(b).reshape(-1), out, keywords)


def _product(name: str, a: Any, b: Any, out: Array | None, keywords: Keywords) -> Any:
    left, right = as_array(a), as_array(b)
    spec = _native.product_spec(name, left.shape, right.shape)
    return einsum(spec, left, right, out=out, **keywords)


def _has_mask(a: Any, b: Any) -> bool:
    # Plain arrays are answered without `numpy.ma`, which is imported on first use.
    if type(a) is np.ndarray and type(b) is np.ndarray:
        return False
    return isinstance(a, np.ma.MaskedArray) or isinstance(b, np.ma.MaskedArray)


def _filled(operand: Any) -> Any:
    return operand.filled(0) if isinstance(operand, np.ma.MaskedArray) else operand


def _is_present(operand: Any) -> Any:
    return ~np.ma.getmaskarray(operand)


def _masked(values: Any, out: Array | None, mask: Any) -> Any:
    if isinstance(out, np.ma.MaskedArray):
        out.mask = mask
    return np.ma.MaskedArray(values, mask) if out is None else out
