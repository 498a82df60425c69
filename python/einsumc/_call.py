"""One call with its arguments checked and its types settled."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, cast

import numpy as np

from . import _native
from ._arrays import as_array, requested_type
from ._operands import (
    check_cast,
    describe,
    operand_names,
    readable,
    result_type,
    spec_text,
    split_arguments,
)
from ._types import Array, Description, EngineKeywords, Keywords, SpecLike

NO_SCALING = _native.Scaling(1, 0)

_ENGINE_KEYWORDS = (
    "memory_limit",
    "semiring",
    "params",
    "sizes",
    "rows",
    "threads",
    "precision",
    "tune",
)


@dataclass(frozen=True, slots=True)
class Call:
    spec: str
    #: As they were given: nothing is copied until `readable` is called.
    arrays: list[Array]
    #: What messages call each of them.
    names: Sequence[str]
    #: The type that holds them all, or the one that was asked for.
    dtype: np.dtype[Any]
    #: Keywords of `_native.Options`; `dtype` is always among them.
    options: dict[str, Any]
    is_column_major: bool
    #: Whether `out` is too narrow for the result's type, and takes only values that survive.
    must_keep_values: bool

    def readable(self) -> tuple[Array, ...]:
        """Operands that the engine can read in place."""
        named = zip(self.arrays, self.names, strict=True)
        return tuple(readable(array, self.dtype, name) for array, name in named)

    def descriptions(self) -> list[Description]:
        """What a plan for the readable operands is compiled for."""
        return [describe(array, self.dtype) for array in self.arrays]


def prepare(
    arguments: Sequence[Any],
    out: Array | None,
    keywords: Keywords,
    names: Sequence[str] = (),
    scaling: _native.Scaling = NO_SCALING,
) -> Call:
    for name in keywords.keys() - Keywords.__optional_keys__:
        raise TypeError(f"unexpected keyword argument '{name}'")
    spec, operands = split_arguments(arguments)
    casting = keywords.get("casting", "safe")
    if casting not in ("no", "equiv", "safe", "same_kind", "unsafe"):
        raise ValueError("casting must be 'no', 'equiv', 'safe', 'same_kind' or 'unsafe'")
    names = names or operand_names(len(operands))
    arrays = [as_array(item, name, keywords) for item, name in zip(operands, names, strict=True)]
    is_column_major = _is_column_major(keywords.get("order"), arrays)

    requested = requested_type(keywords)
    options = {name: value for name, value in keywords.items() if name in _ENGINE_KEYWORDS}
    if options.get("semiring") is not None:
        options["semiring"] = _native.semiring_name(options["semiring"])
    if options.get("precision") is not None:
        options["precision"] = _native.precision_name(options["precision"])
    if _flag(keywords.get("strip_exponent"), "strip_exponent"):
        options["strip_exponent"] = True
        if out is not None or not scaling.is_identity:
            raise TypeError(
                "strip_exponent gives a new mantissa, so it takes no out, alpha or beta"
            )
    unscaled = result_type(arrays, out, requested)
    if requested is None:
        unscaled = default_type(unscaled, options)
    dtype = scaling.result_type(unscaled)
    if requested is not None and dtype != unscaled:
        raise TypeError(f"alpha and beta make the result {dtype}, but dtype is {unscaled}")
    if not scaling.is_identity and options.get("semiring") not in (None, "sum-product"):
        raise TypeError(f"alpha and beta need sum-product, not {options['semiring']}")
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
    for array, name in zip(arrays, names, strict=True):
        check_cast(array.dtype, dtype, casting, name)
    options |= {"dtype": dtype, **_search_options(keywords, dtype)}
    return Call(spec, arrays, names, dtype, options, is_column_major, must_keep_values)


def prepare_for_engine(
    spec: SpecLike, operands: Sequence[Any], names: Sequence[str], keywords: EngineKeywords
) -> Call:
    """For derivatives and operators, which have no interleaved form, `order` or `executor`.

    Unless a type is asked for, `dtype` is None: the engine settles the type of each result.
    """
    for name in keywords.keys() - EngineKeywords.__optional_keys__:
        raise TypeError(f"unexpected keyword argument '{name}'")
    call = prepare([spec_text(spec), *operands], None, cast(Keywords, keywords), names)
    if requested_type(keywords) is None:
        call.options["dtype"] = None
    return call


def default_type(promoted: np.dtype[Any], options: Mapping[str, Any]) -> np.dtype[Any]:
    """The result's type if none is asked for. Logarithms and mantissas of integers are float64."""
    needs_floats = options.get("semiring") == "log-sum-exp" or options.get("strip_exponent")
    return np.dtype(np.float64) if needs_floats and promoted.kind in "biu" else promoted


def _flag(value: Any, name: str) -> bool:
    if value is not None and not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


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


def _search_options(keywords: Keywords, dtype: np.dtype[Any]) -> dict[str, Any]:
    """Also reads NumPy's pair of a search's name and a limit in elements."""
    match keywords.get("optimize"):
        case (str(name), Real() as number):
            limit = keywords.get("memory_limit")
            if limit is None:
                limit = _native.bytes_for(float(number), dtype.itemsize)
            return {"optimize": name, "memory_limit": limit}
        case Iterator() | list() | tuple() as steps:
            # An iterator would be used up by the first of those that read the options.
            return {"optimize": [list(it) if isinstance(it, Iterator) else it for it in steps]}
        case optimize:
            return {"optimize": optimize}
