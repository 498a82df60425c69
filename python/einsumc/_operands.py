"""Positional arguments to a spec, and to arrays that the engine can read in place."""

import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from . import _native
from ._folding import Folding, copy_as
from ._types import Array, Casting, Description


def split_arguments(arguments: Sequence[Any]) -> tuple[str, Sequence[Any]]:
    """The spec and the operands, from NumPy's string form or its interleaved form."""
    if arguments and isinstance(arguments[0], str | bytes | _native.Spec):
        return spec_text(arguments[0]), arguments[1:]
    if len(arguments) < 2:
        raise ValueError("einsum needs a spec and its operands, or operands and their label lists")
    spec = ",".join(map(_label_list, arguments[1::2]))
    if len(arguments) % 2:
        spec += "->" + _label_list(arguments[-1])
    return spec, arguments[:-1:2]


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


def operand_names(count: int) -> list[str]:
    return [f"operand {position}" for position in range(count)]


def as_shape(extents: Iterable[Any]) -> tuple[int, ...]:
    shape = tuple(map(operator.index, extents))
    if not all(0 <= extent < 2**63 for extent in shape):
        raise ValueError("the size of an axis is outside the range [0, 2**63)")
    return shape


def result_type(arrays: Sequence[Array], out: Array | None, dtype: Any) -> np.dtype[Any]:
    """The type to compute in: `dtype`, or else the one that holds the operands and `out`."""
    if dtype is not None:
        return _native.promote([np.dtype(dtype)])
    if out is not None and not _native.computes_with(out.dtype):
        raise TypeError(
            f"out is an array of {out.dtype}, a type that einsumc does not compute with"
        )
    return _native.promote([array.dtype for array in (*arrays, out) if array is not None])


def check_cast(source: np.dtype[Any], target: np.dtype[Any], casting: Casting, what: str) -> None:
    if not np.can_cast(source, target, casting) and not (
        casting not in ("no", "equiv") and _widens(source, target)
    ):
        raise TypeError(f"cannot cast {what} from {source} to {target} by the rule '{casting}'")


def readable(array: Array, dtype: np.dtype[Any], name: str) -> Array:
    """The operand as it is, or a copy if the engine cannot load it as `dtype`."""
    target = _type_of_copy(array, dtype)
    try:
        return array if target is None else copy_as(array, target)
    except (TypeError, ValueError, OverflowError) as error:
        if type(error) not in (TypeError, ValueError, OverflowError):
            raise
        raise type(error)(f"cannot cast {name} from {array.dtype} to {dtype}: {error}") from error


def describe(array: Array, dtype: np.dtype[Any]) -> Description:
    """The type, the shape and the strides in elements that `readable` would give."""
    target = _type_of_copy(array, dtype)
    if target is not None:
        return target, array.shape, Folding.of(array).copy_strides()
    return array.dtype, array.shape, tuple(stride // array.itemsize for stride in array.strides)


def _type_of_copy(array: Array, dtype: np.dtype[Any]) -> np.dtype[Any] | None:
    if array.dtype != dtype and not _widens(array.dtype, dtype):
        return dtype
    return None if _is_in_whole_elements(array) else array.dtype.newbyteorder("=")


def _widens(source: np.dtype[Any], target: np.dtype[Any]) -> bool:
    is_known = _native.computes_with(source) and _native.computes_with(target)
    return is_known and _native.promote([source, target]) == target


def _is_in_whole_elements(array: Array) -> bool:
    flags = array.flags
    if not (flags.aligned and array.dtype.isnative):
        return False
    return flags.c_contiguous or all(stride % array.itemsize == 0 for stride in array.strides)
