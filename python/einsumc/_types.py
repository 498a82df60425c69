"""Types that the signatures share."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ._native import Path, Spec

Array: TypeAlias = NDArray[Any]
Casting: TypeAlias = Literal["no", "equiv", "safe", "same_kind", "unsafe"]
Description: TypeAlias = tuple[np.dtype[Any], tuple[int, ...], tuple[int, ...]]
Optimize: TypeAlias = bool | str | Path | Sequence[str | Sequence[int] | float]
SpecLike: TypeAlias = str | Spec


class EngineKeywords(TypedDict, total=False):
    """The options of derivatives and operators."""

    dtype: DTypeLike | None
    casting: Casting
    optimize: Optimize | None
    memory_limit: float | None
    semiring: Literal["sum-product", "max-plus", "min-plus", "sum-plus"]
    params: Mapping[str, int] | None
    sizes: Mapping[str, int] | None
    rows: Mapping[str, int] | None
    threads: int | None
    preferred_element_type: DTypeLike | None
    precision: Literal["default", "high", "highest"] | None


class Keywords(EngineKeywords, total=False):
    """The options of `einsum`, `compile` and the products."""

    order: Literal["C", "F", "A", "K", "c", "f", "a", "k"] | None
    executor: Any
