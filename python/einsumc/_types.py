"""Types that the signatures share."""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ._native import Path, Spec

Array: TypeAlias = NDArray[Any]
Casting: TypeAlias = Literal["no", "equiv", "safe", "same_kind", "unsafe"]
CostFn: TypeAlias = Callable[[int, int, int, frozenset[str], frozenset[str], frozenset[str]], float]
Description: TypeAlias = tuple[np.dtype[Any], tuple[int, ...], tuple[int, ...]]
Optimize: TypeAlias = bool | str | Path | Sequence[str | Sequence[int] | float]
Precision: TypeAlias = str | Enum | Sequence[str | Enum]
SpecLike: TypeAlias = str | Spec
#: The name of its type, its shape, and its elements as little-endian bytes in row-major order.
StoredArray: TypeAlias = tuple[str, tuple[int, ...], bytes]


class EngineKeywords(TypedDict, total=False):
    """The options of derivatives and operators."""

    dtype: DTypeLike | None
    casting: Casting
    optimize: Optimize | None
    memory_limit: float | None
    semiring: Literal["sum-product", "max-plus", "min-plus", "sum-plus", "log-sum-exp"]
    params: Mapping[str, int] | None
    sizes: Mapping[str, int] | None
    rows: Mapping[str, int] | None
    threads: int | None
    tune: bool
    preferred_element_type: DTypeLike | None
    precision: Precision | None


class Keywords(EngineKeywords, total=False):
    """The options of `compile` and `einsum_path`."""

    order: Literal["C", "F", "A", "K", "c", "f", "a", "k"] | None
    executor: Any
    strip_exponent: bool


class ScaledKeywords(Keywords, total=False):
    """The options of `einsum` and the products."""

    alpha: complex
    beta: complex
