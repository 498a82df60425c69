"""A sliced contraction as independent tasks, whose results are combined in a fixed order."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import Any, NamedTuple

import numpy as np

from . import _native
from ._call import Call
from ._executors import map_in_order
from ._operands import readable
from ._types import Array

#: The split never depends on the number of workers, so neither do the bits of the result.
_LEAST_TASKS, _MOST_TASKS = 64, 65_536
#: Seconds of work, beside which the cost of scheduling a task is lost.
_FLOPS_PER_TASK = 1e11

_REDUCTIONS: dict[str, np.ufunc] = {
    "max-plus": np.maximum,
    "min-plus": np.minimum,
    "log-sum-exp": np.logaddexp,
}
_DIGITS_PER_BIT = math.log10(2)
#: A shift by more bits than this leaves nothing of any float.
_LONGEST_SHIFT = 4096

#: A slice for each axis, and an ellipsis, without which a 0-d array would give a scalar.
Index = tuple[slice | EllipsisType, ...]


class _Label(NamedTuple):
    name: str
    size: int
    operand_axes: list[tuple[int, int]]
    result_axes: list[int]


@dataclass(frozen=True)
class Task:
    """The same einsum on a block of each operand, giving its share of a block of the result."""

    spec: str
    options: dict[str, Any]
    operand_blocks: list[Index]
    result_block: Index
    result_bytes: int

    def select(self, operands: Sequence[Array]) -> list[Array]:
        pairs = zip(operands, self.operand_blocks, strict=True)
        return [operand[block] for operand, block in pairs]

    def run(self, blocks: Sequence[Array]) -> Any:
        # A pickle may leave an array unaligned.
        readable_blocks = [readable(block, self.options["dtype"], "a block") for block in blocks]
        return _native.contract(self.spec, readable_blocks, _native.Options(**self.options))


def contract_on(executor: Any, call: Call) -> Array:
    plan, dtype = _plan(call)
    reduction = _REDUCTIONS.get(call.options.get("semiring", ""), np.add)
    total = np.full(plan.shape, _identity(reduction, dtype), dtype)
    tasks = _tasks(call, plan, dtype)
    # Integers wrap and infinities cancel, as they do inside a task.
    with np.errstate(all="ignore"):
        for task, share in map_in_order(executor, tasks, call.readable()):
            block = total[task.result_block]
            reduction(block, share, out=block)
        return total.astype(plan.dtype, copy=False)


def strip_exponent_on(executor: Any, call: Call) -> tuple[Any, float]:
    """The mantissa and the decimal exponent. The sum has the largest exponent of its shares."""
    plan, dtype = _plan(call)
    total, total_bits = np.zeros(plan.shape, dtype), None
    tasks = _tasks(call, plan, dtype)
    with np.errstate(all="ignore"):
        for task, (share, exponent) in map_in_order(executor, tasks, call.readable()):
            if not share.any():
                continue
            bits = round(exponent / _DIGITS_PER_BIT)
            if total_bits is not None and bits > total_bits:
                total = _shifted(total, total_bits - bits)
            total_bits = bits if total_bits is None else max(bits, total_bits)
            total[task.result_block] += _shifted(share, bits - total_bits)
    mantissa, exponent = _native.contract("...->...", [total], _native.Options(strip_exponent=True))
    bits = round(exponent / _DIGITS_PER_BIT) + (total_bits or 0) if mantissa.any() else 0
    return mantissa.astype(plan.dtype, copy=False), bits * _DIGITS_PER_BIT


def _shifted(array: Any, bits: int) -> Array:
    """``array * 2**bits``, where `bits` is not positive."""
    parts = np.ravel(array).view(array.real.dtype)
    shifted: Array = np.ldexp(parts, max(bits, -_LONGEST_SHIFT)).view(array.dtype)
    return shifted.reshape(array.shape)


def _plan(call: Call) -> tuple[_native.Plan, np.dtype[Any]]:
    """The plan of the whole call, and the type that its shares are combined in."""
    options = _native.Options(**call.options)
    plan = _native.Plan(lambda: (call.spec, call.descriptions(), options), False)
    return plan, _accumulator(plan.dtype, call.options.get("precision"))


def _tasks(call: Call, plan: _native.Plan, dtype: np.dtype[Any]) -> Iterator[Task]:
    room = min(max(_LEAST_TASKS, int(plan.flops / _FLOPS_PER_TASK)), _MOST_TASKS)
    cuts: list[tuple[_Label, list[slice]]] = []
    for label in itertools.starmap(_Label, plan._sliced_labels()):
        if room > 1 and label.size > 1:
            length = math.ceil(label.size / room)
            cuts.append((label, [slice(at, at + length) for at in range(0, label.size, length)]))
            room //= len(cuts[-1][1])

    sizes = dict(call.options.get("sizes") or {})
    for label, _ in cuts:
        sizes.pop(label.name, None)
    options = call.options | {"optimize": plan.path, "dtype": dtype, "sizes": sizes}
    for ranges in itertools.product(*(ranges for _, ranges in cuts)):
        operand_blocks = [[slice(None)] * operand.ndim for operand in call.arrays]
        result_block = [slice(None)] * len(plan.shape)
        for (label, _), positions in zip(cuts, ranges, strict=True):
            for operand, axis in label.operand_axes:
                operand_blocks[operand][axis] = positions
            for axis in label.result_axes:
                result_block[axis] = positions
        blocks: list[Index] = [(*block, ...) for block in operand_blocks]
        parts = zip(plan.shape, result_block, strict=True)
        cells = math.prod(len(range(size)[part]) for size, part in parts)
        yield Task(call.spec, options, blocks, (*result_block, ...), cells * dtype.itemsize)


def _accumulator(dtype: np.dtype[Any], precision: str | None) -> np.dtype[Any]:
    """The type that the engine sums in, so that the result is rounded once here too."""
    if dtype.name in ("float16", "bfloat16"):
        return np.dtype(np.float32)
    if precision == "highest" and dtype.kind in "fc":
        return np.promote_types(dtype, np.float64)
    return dtype


def _identity(reduction: np.ufunc, dtype: np.dtype[Any]) -> float:
    if reduction is np.add:
        return 0
    if dtype.kind == "f":
        return math.inf if reduction is np.minimum else -math.inf
    return np.iinfo(dtype).min if reduction is np.maximum else np.iinfo(dtype).max
