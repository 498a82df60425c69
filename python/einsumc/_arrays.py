"""Whatever a caller passes, as a plain NumPy array; or an error that says why it is none."""

import math
import sys
import warnings
from collections.abc import Iterator
from types import FrameType
from typing import Any

import numpy as np

from . import _native
from ._types import Array, EngineKeywords

#: `numpy.finfo` does not know this type.
_LARGEST_BFLOAT16 = float.fromhex("0x1.fep127")


def as_array(operand: Any, name: str, keywords: EngineKeywords) -> Array:
    """A plain array, which shares the operand's memory wherever the array protocol can.

    Its type is one that we compute with, or one that the keywords allow to be cast to such.
    """
    if type(operand) is np.ndarray:
        _check_type(operand, operand, name, keywords)
        return operand
    parts = list(_parts(operand))
    if any(map(has_masked_cells, parts)):
        raise TypeError(f"{name} has masked cells: choose their value with its filled() method")
    try:
        array = np.asarray(operand)
    except (TypeError, ValueError, RuntimeError) as error:
        if type(error) not in (TypeError, ValueError, RuntimeError):
            raise
        raise type(error)(f"{name} ({_kind(operand)}) is not an array: {error}") from error
    _check_type(array, operand, name, keywords)
    for part in filter(overrides_numpy, parts):
        warn_of_lost_class(name, part)
        break
    return array


def as_output(out: Any) -> Array:
    """A plain array over the memory of `out`."""
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
    if overrides_numpy(out):
        warn_of_lost_class("out", out)
    return np.asarray(out)


def _parts(operand: Any) -> Iterator[Any]:
    """The operand, or what it holds if it is a list, where NumPy would drop masks and classes."""
    pending, seen = [operand], set()
    while pending:
        item = pending.pop()
        if not isinstance(item, list | tuple):
            yield item
        elif id(item) not in seen:
            seen.add(id(item))
            if not {int, float, complex}.issuperset(map(type, item)):
                pending += item


def has_masked_cells(operand: Any) -> bool:
    # What `numpy.ma.is_masked` reads. NumPy imports that module at first use, under a lock.
    mask = getattr(operand, "_mask", None) if isinstance(operand, np.ndarray) else None
    return mask is not None and bool(np.any(mask))


def overrides_numpy(operand: Any) -> bool:
    default = np.ndarray.__array_function__
    return getattr(type(operand), "__array_function__", default) is not default


def warn_of_lost_class(name: str, operand: Any) -> None:
    """Blames the line that called into the package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    message = (
        f"{name} ({_kind(operand)}) is taken as a plain array, without its class and any units; "
        "pass numpy.asarray of it to say that this is meant"
    )
    warnings.warn(message, stacklevel=level)


def _check_type(array: Array, operand: Any, name: str, keywords: EngineKeywords) -> None:
    if _native.computes_with(array.dtype):
        return
    dtype = requested_type(keywords)
    if dtype is not None and np.can_cast(array.dtype, dtype, keywords.get("casting", "safe")):
        return
    subject = f"{name} is" if array is operand else f"{name} ({_kind(operand)}) becomes"
    message = f"{subject} an array of {array.dtype}, a type that einsumc does not compute with"
    if type(operand) is int:
        message += ": it does not fit in 64 bits"
    elif hasattr(operand, "toarray"):
        message += ": make it dense with its toarray() method"
    raise TypeError(message)


def _kind(operand: Any) -> str:
    if type(operand) is int and operand.bit_length() <= 256:
        return f"the int {operand}"
    return f"of type {type(operand).__name__}"


def requested_type(keywords: EngineKeywords) -> Any:
    dtype, preferred = keywords.get("dtype"), keywords.get("preferred_element_type")
    if dtype is not None and preferred is not None and np.dtype(dtype) != np.dtype(preferred):
        raise ValueError("dtype and preferred_element_type ask for different types")
    return preferred if dtype is None else dtype


def is_plain_number(operand: Any) -> bool:
    return type(operand) in (int, float, complex)


def fit_number(operand: Any, dtype: np.dtype[Any]) -> Any:
    """Gives `dtype` to a plain number that is of no higher kind, and fits. All else is kept."""
    if not is_plain_number(operand):
        return operand
    if dtype.kind in "iu" and type(operand) is int:
        limits = np.iinfo(dtype)
        return np.asarray(operand, dtype) if limits.min <= operand <= limits.max else operand
    if dtype.kind in "biu":
        return operand
    if type(operand) is complex:
        dtype = _native.promote([dtype, np.dtype(np.complex64)])
    largest = _LARGEST_BFLOAT16 if dtype.name == "bfloat16" else float(np.finfo(dtype).max)
    parts = operand.real, operand.imag
    overflows = any(largest < abs(part) < math.inf for part in parts)
    return operand if overflows else np.asarray(operand).astype(dtype)
