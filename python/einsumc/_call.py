"""One call with its arguments checked, its types settled and its operands readable."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ._operands import check_cast, readable, result_type, spec_text, split_arguments
from ._types import Array, Description, EngineKeywords, Keywords, SpecLike

#: NumPy's limit only steers its search; ours is a hard bound that has to hold scratch memory too.
_LEAST_NUMPY_LIMIT = 16 << 20

_ENGINE_KEYWORDS = ("memory_limit", "semiring", "params", "sizes", "rows", "threads", "precision")


@dataclass(frozen=True, slots=True)
class Call:
    spec: str
    operands: list[Array]
    #: Keywords of `_native.Options`; `dtype` is always among them.
    options: dict[str, Any]
    is_column_major: bool
    #: Whether `out` is too narrow for the result's type, and takes only values that survive.
    must_keep_values: bool


def prepare(arguments: Sequence[Any], out: Array | None, keywords: Keywords) -> Call:
    for name in keywords.keys() - Keywords.__optional_keys__:
        raise TypeError(f"unexpected keyword argument '{name}'")
    if out is not None and not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
    spec, arrays = split_arguments(arguments)
    is_column_major = _is_column_major(keywords.get("order"), arrays)
    casting = keywords.get("casting", "safe")
    if casting not in ("no", "equiv", "safe", "same_kind", "unsafe"):
        raise ValueError("casting must be 'no', 'equiv', 'safe', 'same_kind' or 'unsafe'")

    dtype = result_type(arrays, out, requested_type(keywords))
    must_keep_values = False
    if out is not None:
        is_lenient = len(arrays) > 1 and "casting" not in keywords and keywords.get("optimize")
        if is_lenient:
            # Asked to optimise, NumPy stores into any `out`. So do we, but never lose a value.
            must_keep_values = not np.can_cast(dtype, out.dtype, "safe")
        else:
            check_cast(dtype, out.dtype, casting, "the result")
        if not out.flags.writeable:
            raise ValueError("out is read-only")
    options = {name: value for name, value in keywords.items() if name in _ENGINE_KEYWORDS}
    options |= {"dtype": dtype, **_search_options(keywords, dtype)}
    return Call(spec, readable(arrays, dtype, casting), options, is_column_major, must_keep_values)


def prepare_for_engine(spec: SpecLike, operands: Sequence[Any], keywords: EngineKeywords) -> Call:
    """For derivatives and operators, which have no interleaved form, `order` or `executor`.

    Unless a type is asked for, `dtype` is None: the engine settles the type of each result.
    """
    for name in keywords.keys() - EngineKeywords.__optional_keys__:
        raise TypeError(f"unexpected keyword argument '{name}'")
    call = prepare([spec_text(spec), *operands], None, cast(Keywords, keywords))
    if requested_type(keywords) is None:
        call.options["dtype"] = None
    return call


def _is_column_major(order: Any, arrays: Sequence[Array]) -> bool:
    if order is None:
        return False
    if not isinstance(order, str):
        raise TypeError(f"order must be a string, not {type(order).__name__}")
    if order.upper() not in ("C", "F", "A", "K"):
        raise ValueError(f"order must be 'C', 'F', 'A' or 'K', not {order!r}")
    if order.upper() == "A":
        return all(array.flags.f_contiguous for array in arrays)
    return order.upper() == "F"


def requested_type(keywords: EngineKeywords) -> Any:
    dtype, preferred = keywords.get("dtype"), keywords.get("preferred_element_type")
    if dtype is not None and preferred is not None and np.dtype(dtype) != np.dtype(preferred):
        raise ValueError("dtype and preferred_element_type ask for different types")
    return preferred if dtype is None else dtype


def _search_options(keywords: Keywords, dtype: np.dtype[Any]) -> dict[str, Any]:
    """Also reads NumPy's pair of a search's name and a limit in elements."""
    match keywords.get("optimize"):
        case (str(name), int(elements) | float(elements)):
            limit = keywords.get("memory_limit")
            if limit is None and 0 <= elements < 2**56:
                limit = max(int(elements) * dtype.itemsize, _LEAST_NUMPY_LIMIT)
            return {"optimize": name, "memory_limit": limit}
        case optimize:
            return {"optimize": optimize}


def describe(operands: Sequence[Array]) -> list[Description]:
    """What a plan is compiled for: each operand's type, shape, and strides in elements."""
    return [
        (array.dtype, array.shape, tuple(stride // array.itemsize for stride in array.strides))
        for array in operands
    ]
