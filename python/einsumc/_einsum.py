"""The general route of `einsum`, for every call that its native route declines."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._arrays import as_output, has_masked_cells
from ._call import Call, prepare
from ._function import with_native_route
from ._operands import result_type
from ._slices import contract_on, strip_exponent_on
from ._types import Array, Keywords

if TYPE_CHECKING:
    from typing_extensions import Unpack


@with_native_route
def einsum(
    *arguments: Any,
    out: Array | None = None,
    alpha: complex = 1,
    beta: complex = 0,
    **keywords: Unpack[Keywords],
) -> Any:
    """Evaluates an einsum, as `numpy.einsum` does, with code compiled for these shapes and strides.

    `einsum("ij,jk->ik", a, b)`, or interleaved, `einsum(a, [0, 1], b, [1, 2], [0, 2])`. A spec
    with `=>` is in the affine notation. Results are fresh and C-contiguous.

    out, dtype, order, casting: as in NumPy.
    alpha, beta: `out` becomes ``alpha * result + beta * out``.
    optimize: a bool, the name of a search, a list of pairs, or a `Path`.
    memory_limit: the most bytes to allocate besides the result.
    semiring: "sum-product", "max-plus", "min-plus", "sum-plus" or "log-sum-exp".
    strip_exponent: return ``(mantissa, exponent)``, where the result is ``mantissa * 10**exponent``
        and may be far outside the range of its type.
    params, sizes, rows: for the affine notation, the values of symbolic strides and dilations and
        `use_padding`, the sizes of labels, and the lengths of row variables.
    preferred_element_type: the type to accumulate in and return; another name for `dtype`.
    precision: "highest" accumulates float32 and complex64 in double width. JAX's other spellings
        are taken too.
    threads: the most threads to use.
    tune: time several tilings of each costly step now, and keep the fastest. No bit changes.
    executor: a Dask client or a `concurrent.futures.Executor` to run slices on.
    """
    target = None if out is None else as_output(out)
    scaling = _native.Scaling(alpha, beta)
    if scaling.reads_out and out is None:
        raise ValueError("beta scales what is in out, but no out is given")
    if scaling.reads_out and has_masked_cells(out):
        raise TypeError("out has masked cells, which beta would read")
    call = prepare(arguments, target, keywords, scaling=scaling)
    if call.options.get("strip_exponent"):
        return _stripped(call, keywords.get("executor"))
    result = _evaluate(call, target, scaling, keywords.get("executor"))
    if out is None:
        return result if result.ndim else result[()]
    if has_masked_cells(out):
        out.mask = False  # type: ignore[attr-defined]
    return out


def _signature() -> inspect.Signature:
    """Spells out the keywords, with their defaults."""
    defaults = dict(out=None, dtype=None, order="K", casting="safe", optimize=True, alpha=1, beta=0)
    defaults |= dict(memory_limit=None, semiring="sum-product", params=None, sizes=None, rows=None)
    defaults |= dict(threads=None, executor=None, preferred_element_type=None, precision=None)
    defaults |= dict(strip_exponent=False, tune=False)
    parameter = inspect.Parameter
    spec = parameter("spec", parameter.POSITIONAL_ONLY)
    keywords = (parameter(key, parameter.KEYWORD_ONLY, default=defaults[key]) for key in defaults)
    return inspect.Signature([spec, parameter("operands", parameter.VAR_POSITIONAL), *keywords])


einsum.__signature__ = _signature()  # type: ignore[attr-defined]


def _evaluate(call: Call, out: Array | None, scaling: _native.Scaling, executor: Any) -> Array:
    options = _native.Options(**call.options)
    if out is None and (call.is_column_major or not scaling.is_identity):
        shape = _native.result_shape(call.spec, [array.shape for array in call.arrays], options)
        out = np.empty(shape, call.dtype, order="F" if call.is_column_major else "C")
    if executor is not None:
        result = contract_on(executor, call)
    else:
        operands = call.readable()
        if out is not None and not call.must_keep_values:
            written = _native.contract_into(call.spec, operands, options, out, scaling)
            if written is not None:
                return written
        result = np.asarray(_native.contract(call.spec, operands, options))
    if out is None:
        return result

    if out.shape != result.shape:
        raise ValueError(f"the output has shape {out.shape}, but the result {result.shape}")
    if not scaling.is_identity:
        result = _scaled(result, out, scaling)
    out[...] = _with_values_kept(result, out.dtype) if call.must_keep_values else result
    return out


def _stripped(call: Call, executor: Any) -> tuple[Any, float]:
    if executor is None:
        options = _native.Options(**call.options)
        mantissa, exponent = _native.contract(call.spec, call.readable(), options)
    else:
        mantissa, exponent = strip_exponent_on(executor, call)
    is_reordered = call.is_column_major and mantissa.ndim > 1
    return np.asfortranarray(mantissa) if is_reordered else mantissa, exponent


def _scaled(result: Array, out: Array, scaling: _native.Scaling) -> Array:
    """``alpha * result + beta * out``, in a new array of a type that holds both."""
    if scaling.reads_out:
        total = out.astype(result_type([result], out, None))
    else:
        total = np.empty_like(result)
    written = _native.contract_into("...->...", [result], _native.Options(), total, scaling)
    assert written is not None
    return written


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
