"""A sliced contraction as independent tasks, whose results are combined in a fixed order."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import Any, NamedTuple

import numpy as np

from . import _native
from ._call import Call, describe
from ._executors import map_in_order
from ._types import Array

#: The split never depends on the number of workers, so neither do the bits of the result.
_LEAST_TASKS, _MOST_TASKS = 64, 65_536
#: Seconds of work, beside which the cost of scheduling a task is lost.
_FLOPS_PER_TASK = 1e11

_REDUCTIONS: dict[str, np.ufunc] = {"max-plus": np.maximum, "min-plus": np.minimum}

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

    def select(self, operands: Sequence[Array]) -> list[Array]:
        pairs = zip(operands, self.operand_blocks, strict=True)
        return [operand[block] for operand, block in pairs]

    def run(self, blocks: Sequence[Array]) -> Any:
        return _native.einsum(self.spec, *blocks, **self.options)


def contract_on(executor: Any, call: Call) -> Array:
    options = _native.Options(**call.options)
    plan = _native.Plan(lambda: (call.spec, describe(call.operands), options), False)
    dtype = _accumulator(plan.dtype, call.options.get("precision"))
    reduction = _REDUCTIONS.get(call.options.get("semiring", ""), np.add)
    total = np.full(plan.shape, _identity(reduction, dtype), dtype)
    tasks = _tasks(call, plan, dtype)
    # Integers wrap and infinities cancel, as they do inside a task.
    with np.errstate(all="ignore"):
        for task, share in map_in_order(executor, tasks, call.operands):
            block = total[task.result_block]
            reduction(block, share, out=block)
        return total.astype(plan.dtype, copy=False)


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
        operand_blocks = [[slice(None)] * operand.ndim for operand in call.operands]
        result_block = [slice(None)] * len(plan.shape)
        for (label, _), positions in zip(cuts, ranges, strict=True):
            for operand, axis in label.operand_axes:
                operand_blocks[operand][axis] = positions
            for axis in label.result_axes:
                result_block[axis] = positions
        blocks: list[Index] = [(*block, ...) for block in operand_blocks]
        yield Task(call.spec, options, blocks, (*result_block, ...))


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
        return -math.inf if reduction is np.maximum else math.inf
    return np.iinfo(dtype).min if reduction is np.maximum else np.iinfo(dtype).max
