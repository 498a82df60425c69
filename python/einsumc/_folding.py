"""Views that reach a cell many times, such as windows and broadcasts, copied at their true size."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ._types import Array


class _Run(NamedTuple):
    """Evenly spaced cells that some axes of a view stay within."""

    stride: int
    length: int
    axes: tuple[int, ...]
    #: Whether the axes may miss some of the cells.
    has_gaps: bool = False

    def joined(self, other: "_Run") -> "_Run":
        """`other` has the longer stride."""
        stride = math.gcd(self.stride, other.stride)
        reach = self.stride * (self.length - 1) + other.stride * (other.length - 1)
        is_dense = stride == self.stride and other.stride <= self.stride * self.length
        has_gaps = self.has_gaps or other.has_gaps or not is_dense
        return _Run(stride, reach // stride + 1, self.axes + other.axes, has_gaps)


@dataclass(frozen=True, slots=True)
class Folding:
    """How a view is made from an array of cells that has one axis for each run."""

    shape: tuple[int, ...]
    strides: tuple[int, ...]
    #: Outermost first.
    runs: tuple[_Run, ...]

    @staticmethod
    def of(view: Array) -> "Folding":
        if view.size == 0:
            return Folding(view.shape, (0,) * view.ndim, (_Run(view.itemsize, 0, ()),))
        sized = enumerate(zip(view.shape, view.strides, strict=True))
        axes = sorted(_Run(abs(step), size, (at,)) for at, (size, step) in sized if size > 1)
        runs: list[_Run] = []
        whole = None
        for axis in (axis for axis in axes if axis.stride):
            whole = whole.joined(axis) if whole else axis
            if runs and runs[-1].joined(axis).length < runs[-1].length * axis.length:
                runs[-1] = runs[-1].joined(axis)
            else:
                runs.append(axis)
        if whole and whole.length < math.prod(run.length for run in runs):
            runs = [whole]
        return Folding(view.shape, view.strides, tuple(reversed(runs)))

    def fold(self, view: Array) -> Array:
        """The cells, without a copy."""
        lengths, strides = [run.length for run in self.runs], [run.stride for run in self.runs]
        return as_strided(self._turned(view), lengths, strides)

    def unfold(self, cells: Array) -> Array:
        """The view, over these cells."""
        strides = [abs(stride) for stride in self._strides_over(cells.strides)]
        return self._turned(as_strided(cells, self.shape, strides))

    def copy_strides(self) -> tuple[int, ...]:
        """The strides of the view over C-ordered cells, in elements."""
        lengths = [run.length for run in self.runs]
        return self._strides_over(tuple(math.prod(lengths[n + 1 :]) for n in range(len(lengths))))

    def _strides_over(self, cell_strides: tuple[int, ...]) -> tuple[int, ...]:
        strides = [0] * len(self.shape)
        for run, cell_stride in zip(self.runs, cell_strides, strict=True):
            for axis in run.axes:
                strides[axis] = self.strides[axis] // run.stride * cell_stride
        return tuple(strides)

    def _turned(self, view: Array) -> Array:
        steps = (slice(None, None, -1 if stride < 0 else 1) for stride in self.strides)
        index: Any = (*steps, ...)
        turned: Array = view[index]
        return turned


def copy_as(view: Array, dtype: np.dtype[Any]) -> Array:
    """An aligned copy of this type, with the strides of `Folding.copy_strides`."""
    if view.flags.c_contiguous or view.flags.f_contiguous:
        return view.astype(dtype)
    folding = Folding.of(view)
    if not (view.dtype.hasobject or any(run.has_gaps for run in folding.runs)):
        return folding.unfold(folding.fold(view).astype(dtype, order="C"))
    # What lies in a gap is not the caller's data, and a cast might object to it.
    copy = folding.unfold(np.zeros([run.length for run in folding.runs], dtype))
    np.copyto(copy, view, casting="unsafe")
    return copy
