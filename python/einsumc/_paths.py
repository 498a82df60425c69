"""Orders of contraction, without running anything."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from . import _native
from ._call import prepare
from ._native import Path
from ._operands import as_shape, spec_text
from ._types import Keywords, Optimize, SpecLike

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
) -> Path:
    """Searches for the order in which to contract operands of these shapes.

    optimize: "auto", "greedy", "optimal", "random-greedy" or "anneal"; or a path to be costed.
    minimize: the estimated time, the multiply-adds, or the largest intermediate.
    seconds, repeats: the budget of the search, in wall time and in trials.
    memory_limit: in bytes, for elements of `dtype`; labels are sliced to keep it.
    temperature, rel_temperature, nbranch: how "random-greedy" picks among candidates.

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
    return _native.find_path(spec_text(spec), extents, options)


def einsum_path(*arguments: Any, **keywords: Unpack[Keywords]) -> tuple[list[Any], str]:
    """The path that `einsum` takes for these arguments, and a report, as `numpy.einsum_path`.

    The path is ``["einsum_path", (0, 1), ...]``, which NumPy and einsumc both take as `optimize`.
    As in NumPy, a path in that form comes back as it is, and `False` gives one step of everything.

    >>> einsum_path("ij,j->i", np.ones((2, 3)), np.ones(3))[0]
    ['einsum_path', (0, 1)]
    """
    call = prepare(arguments, None, keywords)
    shapes = [operand.shape for operand in call.operands]
    path = _native.find_path(call.spec, shapes, _native.Options(**call.options))
    match call.options["optimize"]:
        case False:
            return ["einsum_path", tuple(range(len(shapes)))], str(path)
        case ["einsum_path", *steps]:
            return ["einsum_path", *steps], str(path)
    return ["einsum_path", *path.path], str(path)
