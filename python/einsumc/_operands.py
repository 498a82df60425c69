"""Positional arguments to a spec, and to arrays that the engine can read in place."""

import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from . import _native
from ._types import Array, Casting

#: `numpy.finfo` does not know this type.
_LARGEST_BFLOAT16 = float.fromhex("0x1.fep127")


def split_arguments(arguments: Sequence[Any]) -> tuple[str, list[Array]]:
    """The spec and the operands, from NumPy's string form or its interleaved form."""
    if arguments and isinstance(arguments[0], str | bytes | _native.Spec):
        return spec_text(arguments[0]), [as_array(operand) for operand in arguments[1:]]
    if len(arguments) < 2:
        raise ValueError("einsum needs a spec and its operands, or operands and their label lists")
    spec = ",".join(map(_label_list, arguments[1::2]))
    if len(arguments) % 2:
        spec += "->" + _label_list(arguments[-1])
    return spec, [as_array(operand) for operand in arguments[:-1:2]]


def spec_text(spec: Any) -> str:
    if isinstance(spec, bytes):
        return spec.decode()
    if isinstance(spec, _native.Spec):
        return str(spec)
    if not isinstance(spec, str):
        raise TypeError(f"the spec must be a string or a Spec, not {type(spec).__name__}")
    return spec


def _label_list(labels: Iterable[Any]) -> str:
    if not isinstance(labels, Iterable):
        raise TypeError(f"expected a spec string or a list of labels, not {type(labels).__name__}")
    return "[" + ",".join(map(_label, labels)) + "]"


def _label(label: Any) -> str:
    if label is Ellipsis:
        return "..."
    if isinstance(label, bool) or not hasattr(label, "__index__"):
        raise TypeError(f"a label must be an integer or an ellipsis, not {type(label).__name__}")
    number = operator.index(label)
    if not 0 <= number < 2**32:
        raise ValueError(f"the label {number} is outside the range [0, 2**32)")
    return str(number)


def as_array(operand: Any) -> Array:
    """A plain array, which shares the operand's memory wherever the array protocol can."""
    if type(operand) is np.ndarray:
        return operand
    if _has_masked_cells(operand):
        raise TypeError("an operand has masked cells: choose their value with its filled() method")
    return np.asarray(operand)


def _has_masked_cells(operand: Any) -> bool:
    """Looks inside lists too, where NumPy would drop the masks."""
    pending, seen = [operand], set()
    while pending:
        item = pending.pop()
        if isinstance(item, np.ndarray) and np.ma.is_masked(item):
            return True
        if isinstance(item, list | tuple) and id(item) not in seen:
            seen.add(id(item))
            if not {int, float, complex}.issuperset(map(type, item)):
                pending += item
    return False


def is_plain_number(operand: Any) -> bool:
    return type(operand) in (int, float, complex)


def as_array_beside(operand: Any, dtype: np.dtype[Any]) -> Array:
    """As `as_array`, but a plain number takes `dtype` if it is of no higher kind, and fits."""
    array = as_array(operand)
    if not is_plain_number(operand):
        return array
    if dtype.kind in "iu" and type(operand) is int:
        limits = np.iinfo(dtype)
        return array.astype(dtype) if limits.min <= operand <= limits.max else array
    if dtype.kind in "biu":
        return array
    if type(operand) is complex:
        dtype = _native.promote([dtype, np.dtype(np.complex64)])
    largest = _LARGEST_BFLOAT16 if dtype.name == "bfloat16" else float(np.finfo(dtype).max)
    parts = operand.real, operand.imag
    overflows = any(largest < abs(part) < math.inf for part in parts)
    return array if overflows else array.astype(dtype)


def as_shape(extents: Iterable[Any]) -> tuple[int, ...]:
    shape = tuple(map(operator.index, extents))
    if not all(0 <= extent < 2**63 for extent in shape):
        raise ValueError("the size of an axis is outside the range [0, 2**63)")
    return shape


def result_type(arrays: Sequence[Array], out: Array | None, dtype: Any) -> np.dtype[Any]:
    """The type to compute in: `dtype`, or else the one that holds the operands and `out`."""
    if dtype is not None:
        return _native.promote([np.dtype(dtype)])
    return _native.promote([array.dtype for array in (*arrays, out) if array is not None])


def check_cast(source: np.dtype[Any], target: np.dtype[Any], casting: Casting, what: str) -> None:
    if not np.can_cast(source, target, casting) and not (
        casting not in ("no", "equiv") and _widens(source, target)
    ):
        raise TypeError(f"cannot cast {what} from {source} to {target} by the rule '{casting}'")


def readable(arrays: Sequence[Array], dtype: np.dtype[Any], casting: Casting) -> list[Array]:
    """The operands as they are, but for copies of those that the engine cannot load as `dtype`."""
    result = []
    for position, array in enumerate(arrays):
        check_cast(array.dtype, dtype, casting, f"operand {position}")
        if array.dtype != dtype and not _widens(array.dtype, dtype):
            array = array.astype(dtype)
        elif not _is_in_whole_elements(array):
            array = array.astype(array.dtype.newbyteorder("="))
        result.append(array)
    return result


def _widens(source: np.dtype[Any], target: np.dtype[Any]) -> bool:
    try:
        return _native.promote([source, target]) == target
    except TypeError:
        return False


def _is_in_whole_elements(array: Array) -> bool:
    flags = array.flags
    if not (flags.aligned and array.dtype.isnative):
        return False
    return flags.c_contiguous or all(stride % array.itemsize == 0 for stride in array.strides)
