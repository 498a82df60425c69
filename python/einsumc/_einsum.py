"""The general route of `einsum`, for every call that its native fast route leaves alone."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._call import prepare
from ._slices import contract_on
from ._types import Array, Keywords

if TYPE_CHECKING:
    from typing_extensions import Unpack


def einsum(*arguments: Any, out: Array | None = None, **keywords: Unpack[Keywords]) -> Any:
    call = prepare(arguments, out, keywords)
    options, executor = _native.Options(**call.options), keywords.get("executor")
    if out is None and call.is_column_major:
        shape = _native.result_shape(call.spec, [array.shape for array in call.operands], options)
        out = np.empty(shape, call.options["dtype"], order="F") if len(shape) > 1 else None
    if executor is not None:
        result = contract_on(executor, call)
    elif call.must_keep_values:
        result = _native.contract(call.spec, tuple(call.operands), options, None)
    else:
        return _native.contract(call.spec, tuple(call.operands), options, out)
    if out is None:
        return result if result.ndim else result[()]

    if out.shape != result.shape:
        raise ValueError(f"the output has shape {out.shape}, but the result {result.shape}")
    out[...] = _with_values_kept(result, out.dtype) if call.must_keep_values else result
    return out


def _with_values_kept(result: Array, dtype: np.dtype[Any]) -> Array:
    """The result as `dtype`. A float may be rounded, but may not overflow."""
    source = result if dtype.kind == "c" else result.real
    with np.errstate(all="ignore"):
        converted = source.astype(dtype)
    if dtype.kind in "biu":
        is_kept = np.array_equal(converted, result)
    else:
        has_every_part = dtype.kind == "c" or not result.imag.any()
        is_kept = has_every_part and np.array_equal(np.isfinite(converted), np.isfinite(source))
    if not is_kept:
        raise TypeError(f"the result is {result.dtype}, and has values that {dtype} cannot hold")
    return converted
