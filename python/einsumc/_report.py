"""Where a program's einsums and tensordots spend their time."""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._install import Replacement
from ._operands import split_arguments
from ._products import tensordot_spec

_ROWS = 20
_LONGEST_SPEC = 100


@dataclass(slots=True)
class _Tally:
    seconds: float = 0
    calls: int = 0
    left_to_numpy: int = 0


#: By the function's name and the spec.
_tallies: defaultdict[tuple[str, str], _Tally] = defaultdict(_Tally)


class TimedReplacement(Replacement):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        tally, start = self._tally(arguments, keywords), time.perf_counter()
        try:
            return super().__call__(*arguments, **keywords)
        finally:
            tally.seconds += time.perf_counter() - start
            tally.calls += 1

    def _general(self, *arguments: Any, **keywords: Any) -> Any:
        self._tally(arguments, keywords).left_to_numpy += 1
        return super()._general(*arguments, **keywords)

    def _tally(self, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> _Tally:
        spec_of = _einsum_spec if self.__name__ == "einsum" else _tensordot_spec
        try:
            spec = spec_of(*arguments, **keywords)
        except (TypeError, ValueError):
            # NumPy says what is wrong with the call.
            spec = "?"
        return _tallies[self.__name__, spec]


def _einsum_spec(*arguments: Any, **_: Any) -> str:
    is_interleaved = bool(arguments) and not isinstance(arguments[0], str | bytes)
    if is_interleaved and _has_iterator((*arguments[1::2], *arguments[-1:])):
        return "?"
    return split_arguments(arguments)[0]


def _tensordot_spec(a: Any, b: Any, axes: Any = 2) -> str:
    if _has_iterator([axes]) or (np.iterable(axes) and _has_iterator(axes)):
        return "?"
    # Sizes have no part in the spec, and a lazy array may not know them.
    return tensordot_spec((1,) * _rank(a), (1,) * _rank(b), axes)


def _has_iterator(items: Iterable[Any]) -> bool:
    """The call has to find it unused."""
    return any(hasattr(item, "__next__") for item in items)


def _rank(operand: Any) -> int:
    return int(operand.ndim) if hasattr(operand, "ndim") else np.ndim(operand)


def table() -> str:
    """The costliest specs, with their calls and their time."""
    rows = sorted(_tallies.items(), key=lambda row: -row[1].seconds)
    calls, seconds = sum(row[1].calls for row in rows), sum(row[1].seconds for row in rows)
    lines = [
        f"einsumc: {calls} calls of {len(rows)} specs took {seconds:.6f} s",
        f"{'seconds':>10} {'share':>6} {'calls':>9} {'by NumPy':>9}  {'function':9}  spec",
    ]
    for (name, spec), tally in rows[:_ROWS]:
        shown = spec if len(spec) <= _LONGEST_SPEC else spec[:_LONGEST_SPEC] + "..."
        lines.append(
            f"{tally.seconds:10.6f} {tally.seconds / (seconds or 1):6.1%} {tally.calls:9} "
            f"{tally.left_to_numpy:9}  {name:9}  {shown}"
        )
    return "\n".join(lines)
