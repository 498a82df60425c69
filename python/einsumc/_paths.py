"""Orders of contraction, without running anything."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy import einsum_path as _numpy_einsum_path
from numpy.typing import DTypeLike

from . import _native
from ._call import prepare
from ._native import Path
from ._operands import as_shape, spec_text
from ._types import CostFn, Keywords, Optimize, SpecLike

if TYPE_CHECKING:
    from typing_extensions import Unpack


def find_path(
    spec: SpecLike,
    shapes: Iterable[Iterable[int]],
    optimize: Optimize = "auto",
    minimize: Literal["time", "flops", "size"] = "time",
    seconds: float | None = None,
    seed: int = 0,
    memory_limit: float | None = None,
    *,
    dtype: DTypeLike = np.float64,
    params: Mapping[str, int] | None = None,
    sizes: Mapping[str, int] | None = None,
    rows: Mapping[str, int] | None = None,
    threads: int | None = None,
    repeats: int | None = None,
    temperature: float = 1.0,
    rel_temperature: bool = True,
    nbranch: int = 8,
    cost_fn: CostFn | Literal["memory-removed", "memory-removed-jitter"] | None = None,
) -> Path:
    """Searches for the order in which to contract operands of these shapes.

    optimize: "auto", "greedy", "optimal", "random-greedy" or "anneal"; or a path to be costed.
    minimize: the estimated time, the multiply-adds, or the largest intermediate.
    seconds, repeats: the budget of the search, in wall time and in trials.
    memory_limit: in bytes, for elements of `dtype`; labels are sliced to keep it.
    temperature, rel_temperature, nbranch: how "random-greedy" picks among candidates.
    cost_fn: ranks the steps of "greedy" or "random-greedy", lowest first, as in opt_einsum. It is
        called as ``cost_fn(size12, size1, size2, k12, k1, k2)``, with the number of elements and
        the set of labels of a step's result and of its two operands.

    >>> find_path("ij,jk,kl->il", [(90, 2), (2, 90), (90, 3)]).path
    [(1, 2), (0, 1)]
    """
    extents = [as_shape(shape) for shape in shapes]
    options = _native.Options(
        optimize=optimize,
        minimize=minimize,
        seconds=seconds,
        seed=seed,
        memory_limit=memory_limit,
        dtype=np.dtype(dtype),
        params=params,
        sizes=sizes,
        rows=rows,
        threads=threads,
        repeats=repeats,
        temperature=temperature,
        rel_temperature=rel_temperature,
        nbranch=nbranch,
    )
    if cost_fn is None or cost_fn == "memory-removed-jitter":
        return _native.find_path(spec_text(spec), extents, options)
    function = _memory_added if cost_fn == "memory-removed" else cost_fn
    if not callable(function):
        names = "'memory-removed' or 'memory-removed-jitter'"
        raise TypeError(f"cost_fn must be a function, {names}, not {cost_fn!r}")
    return _native.find_path(spec_text(spec), extents, options, (function, optimize))


def _memory_added(size12: int, size1: int, size2: int, *labels: frozenset[str]) -> float:
    return size12 - size1 - size2


def einsum_path(
    *arguments: Any, einsum_call: bool = False, **keywords: Unpack[Keywords]
) -> tuple[list[Any], Any]:
    """The path that `einsum` takes for these arguments, and a report, as `numpy.einsum_path`.

    The path is ``["einsum_path", (0, 1), ...]``, which NumPy and einsumc both take as `optimize`.
    As in NumPy, a path in that form comes back as it is, and `False` gives one step of everything.
    With `einsum_call`, it returns the operands and the steps, as the installed NumPy writes them.

    >>> einsum_path("ij,j->i", np.ones((2, 3)), np.ones(3))[0]
    ['einsum_path', (0, 1)]
    """
    call = prepare(arguments, None, keywords)
    shapes = [operand.shape for operand in call.arrays]
    path = _native.find_path(call.spec, shapes, _native.Options(**call.options))
    steps: list[Any]
    match call.options["optimize"]:
        case False:
            steps = ["einsum_path", tuple(range(len(shapes)))]
        case ["einsum_path", *given]:
            steps = ["einsum_path", *given]
        case _:
            steps = ["einsum_path", *path.path]
    if not einsum_call:
        return steps, str(path)
    if isinstance(arguments[0], bytes | _native.Spec):
        arguments = call.spec, *arguments[1:]
    # The form of a step differs between versions of NumPy, and callers expect the one they have.
    write_steps: Any = _numpy_einsum_path
    operands, contractions = write_steps(*arguments, optimize=steps, einsum_call=True)
    return operands, contractions
