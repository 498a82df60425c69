"""NumPy's and JAX's products of two arrays. Each is `einsum` of a spec that the engine writes."""

from __future__ import annotations

import operator
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, SupportsIndex, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _native
from ._arrays import as_array, warn_of_lost_class
from ._einsum import einsum
from ._function import with_native_route
from ._types import Array, Precision, ScaledKeywords

if TYPE_CHECKING:
    from typing_extensions import Unpack

_AxisLists: TypeAlias = Sequence[Iterable[SupportsIndex]]


class _DimensionError(TypeError, ValueError):
    """JAX refuses bad dimension numbers with the first, and our other products with the second."""


@with_native_route
def dot_general(
    lhs: ArrayLike,
    rhs: ArrayLike,
    dimension_numbers: Sequence[_AxisLists],
    precision: Precision | None = None,
    preferred_element_type: DTypeLike | None = None,
    *,
    out: Array | None = None,
    **keywords: Any,
) -> Any:
    """JAX's product, with ``((lhs_contracting, rhs_contracting), (lhs_batch, rhs_batch))``.

    The result has the batch axes, then the free axes of `lhs`, then those of `rhs`. The other
    arguments are keywords of `einsum`.

    >>> rows = [[1, 2], [3, 4]]
    >>> dot_general(rows, rows, (([1], [1]), ([0], [0]))).tolist()
    [5, 25]
    """
    keywords |= {"precision": precision, "preferred_element_type": preferred_element_type}
    left, right = _arrays(lhs, rhs, cast(ScaledKeywords, keywords))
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


@with_native_route
def tensordot(
    a: ArrayLike,
    b: ArrayLike,
    axes: SupportsIndex | Sequence[SupportsIndex | Iterable[SupportsIndex]] = 2,
    *,
    out: Array | None = None,
    **keywords: Unpack[ScaledKeywords],
) -> Any:
    """As `numpy.tensordot`: `axes` is a count, or the axes of `a` and those of `b` to sum.

    >>> tensordot([[1, 2], [3, 4]], [1, 1], ([-2], [0])).tolist()
    [4, 6]
    """
    left, right = _arrays(a, b, keywords)
    return einsum(tensordot_spec(left.shape, right.shape, axes), left, right, out=out, **keywords)


def tensordot_spec(left: Sequence[int], right: Sequence[int], axes: Any) -> str:
    try:
        return _native.tensordot_spec(left, right, _tensordot_axes(axes))
    except OverflowError:
        raise np.exceptions.AxisError("an axis or a count of axes is out of range") from None


def _tensordot_axes(axes: Any) -> int | tuple[list[int], list[int]]:
    if np.iterable(axes):
        return _axis_lists([side if np.iterable(side) else [side] for side in axes])
    if operator.index(axes) < 0:
        raise ValueError(f"cannot sum over {axes} axes")
    return operator.index(axes)


@with_native_route
def dot(
    a: ArrayLike, b: ArrayLike, out: Array | None = None, **keywords: Unpack[ScaledKeywords]
) -> Any:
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


@with_native_route
def inner(
    a: ArrayLike, b: ArrayLike, *, out: Array | None = None, **keywords: Unpack[ScaledKeywords]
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


@with_native_route
def matmul(
    a: ArrayLike, b: ArrayLike, out: Array | None = None, **keywords: Unpack[ScaledKeywords]
) -> Any:
    """As `numpy.matmul`: multiplies the matrices in the last two axes, and broadcasts the others.

    >>> matmul(np.ones((5, 1, 2, 3)), np.ones((4, 3, 6))).shape
    (5, 4, 2, 6)
    """
    return _product("matmul", a, b, out, keywords)


@with_native_route
def outer(
    a: ArrayLike, b: ArrayLike, out: Array | None = None, **keywords: Unpack[ScaledKeywords]
) -> Any:
    """As `numpy.outer`: a row for each element of `a`, and a column for each of `b`.

    >>> outer([1, 2], [1, 10]).tolist()
    [[1, 10], [2, 20]]
    """
    left, right = _arrays(a, b, keywords)
    return _product("outer", left.reshape(-1), right.reshape(-1), out, keywords)


def _product(name: str, a: Any, b: Any, out: Array | None, keywords: ScaledKeywords) -> Any:
    left, right = _arrays(a, b, keywords)
    for label, operand in ("operand 0", a), ("operand 1", b):
        # NumPy's products keep this class, for which `*` means something else.
        if isinstance(operand, np.matrix):
            warn_of_lost_class(label, operand)
    spec = _native.product_spec(name, left.shape, right.shape)
    return einsum(spec, left, right, out=out, **keywords)


def _arrays(a: Any, b: Any, keywords: ScaledKeywords) -> tuple[Array, Array]:
    return as_array(a, "operand 0", keywords), as_array(b, "operand 1", keywords)


def _has_mask(a: Any, b: Any) -> bool:
    # NumPy imports `numpy.ma` at first use, and whoever has a masked array has used it.
    masked = getattr(sys.modules.get("numpy.ma"), "MaskedArray", ())
    return isinstance(a, masked) or isinstance(b, masked)


def _filled(operand: Any) -> Any:
    return operand.filled(0) if isinstance(operand, np.ma.MaskedArray) else operand


def _is_present(operand: Any) -> Any:
    return ~np.ma.getmaskarray(operand)


def _masked(values: Any, out: Array | None, mask: Any) -> Any:
    if isinstance(out, np.ma.MaskedArray):
        out.mask = mask
    return np.ma.MaskedArray(values, mask) if out is None else out
