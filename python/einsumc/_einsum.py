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
    if call.is_column_major or executor is not None:
        shapes = [operand.shape for operand in call.operands]
        shape = tuple(_native.result_shape(call.spec, shapes, options))
        if out is None and call.is_column_major and len(shape) > 1:
            out = np.empty(shape, call.options["dtype"], order="F")
        if out is not None and out.shape != shape:
            raise ValueError(f"the output has shape {out.shape}, but the result {shape}")
    if executor is None:
        return _native.contract(call.spec, tuple(call.operands), options, out)

    result = contract_on(executor, call)
    if out is None:
        return result if result.ndim else result[()]
    out[...] = result
    return out
