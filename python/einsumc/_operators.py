"""Einsums with some operands held constant."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._call import prepare_for_engine, requested_type
from ._operands import as_array, as_array_beside, as_shape, is_plain_number, readable, result_type
from ._types import Array, Casting, EngineKeywords, SpecLike

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Variable:
    """Stands for an operand of this shape, which each call of an operator supplies."""

    __module__ = "einsumc"
    __slots__ = ("shape",)

    def __init__(self, shape: SupportsIndex | Iterable[SupportsIndex]) -> None:
        self.shape = as_shape(shape if isinstance(shape, Iterable) else [shape])

    def __repr__(self) -> str:
        return f"Variable({self.shape})"


class LinearOperator:
    """An einsum with one `Variable` among its operands, and all the others held constant.

    What depends on constants alone is contracted once, and later changes to them are not seen.
    The keywords are those of `vjp`.

    >>> difference = LinearOperator("o<+k; k => o", [Variable(3), [-1, 1]])
    >>> difference.apply([1, 4, 9]).tolist(), difference.adjoint([3, 5]).tolist()
    ([3, 5], [-3, -2, 5])
    """

    __module__ = "einsumc"
    __slots__ = ("_engine", "_read")

    def __init__(
        self,
        spec: SpecLike,
        operands: Iterable[ArrayLike | Variable],
        **keywords: Unpack[EngineKeywords],
    ) -> None:
        text, given, options = _arguments(spec, list(operands), keywords)
        self._engine = _native.LinearOperator(text, given, options)
        self._read = _Reader.of(keywords).beside(given)

    def __repr__(self) -> str:
        return f"<LinearOperator from {self.input_shape} to {self.output_shape}>"

    @property
    def input_shape(self) -> tuple[int, ...]:
        """The shape that `apply` takes and `adjoint` gives."""
        return tuple(self._engine.shapes()[0])

    @property
    def output_shape(self) -> tuple[int, ...]:
        """The shape that `apply` gives and `adjoint` takes."""
        return tuple(self._engine.shapes()[1])

    def apply(self, x: ArrayLike, /) -> Any:
        """The einsum with `x` as the variable. Nothing is conjugated."""
        return self._engine.apply(self._read.one(x))

    def adjoint(self, y: ArrayLike, /) -> Any:
        """The conjugate transpose, applied to `y`."""
        return self._engine.adjoint(self._read.one(y))


class MultilinearOperator:
    """An einsum that takes its operands by name. They are given in the spec's order, and those
    that are not a `Variable` are held constant, as in a `LinearOperator`.

    >>> form = MultilinearOperator("i,i,i->", {"w": [1, 10], "x": Variable(2), "y": Variable(2)})
    >>> point = {"x": [1, 2], "y": [3, 4]}
    >>> int(form.value(point)), form.jacobian(point).adjoint(1)["x"].tolist()
    (83, [3, 40])
    """

    __module__ = "einsumc"
    __slots__ = ("_engine", "_read")

    def __init__(
        self,
        spec: SpecLike,
        operands: Mapping[str, ArrayLike | Variable],
        **keywords: Unpack[EngineKeywords],
    ) -> None:
        text, given, options = _arguments(spec, list(_by_name(operands).values()), keywords)
        named = list(zip(operands, given, strict=True))
        self._engine = _native.MultilinearOperator(text, named, options)
        self._read = _Reader.of(keywords).beside(given)

    def __repr__(self) -> str:
        return f"<MultilinearOperator to {self.output_shape}>"

    @property
    def output_shape(self) -> tuple[int, ...]:
        """The shape of the value."""
        return tuple(self._engine.output_shape())

    def value(self, point: Mapping[str, ArrayLike], /) -> Any:
        """The einsum at `point`, which has an array for every variable."""
        return self._engine.value(self._read.named(point))

    def jacobian(self, point: Mapping[str, ArrayLike], /) -> Jacobian:
        """The derivative at `point`, which is copied."""
        named = self._read.named(point)
        return Jacobian(self._engine.jacobian(named), self._read.beside(dict(named).values()))


class Jacobian:
    """The derivative that `MultilinearOperator.jacobian` returns: a linear operator from a tangent
    of each variable to a tangent of the value."""

    __module__ = "einsumc"
    __slots__ = ("_engine", "_read")

    def __init__(self, engine: _native.Jacobian, read: _Reader) -> None:
        self._engine, self._read = engine, read

    def apply(self, tangents: Mapping[str, ArrayLike], /) -> Any:
        """How the value changes as each variable moves along its tangent."""
        return self._engine.apply(self._read.named(tangents))

    def adjoint(self, y: ArrayLike, /) -> dict[str, Any]:
        """The conjugate transpose, applied to `y`: an array for each variable."""
        return self._engine.adjoint(self._read.one(y))


def _arguments(
    spec: SpecLike, operands: Sequence[Any], keywords: EngineKeywords
) -> tuple[str, list[Array | tuple[int, ...]], _native.Options]:
    """What the engine makes an operator from."""
    constants = [operand for operand in operands if not isinstance(operand, Variable)]
    call = prepare_for_engine(spec, constants, keywords)
    arrays = iter(call.operands)
    given = [item.shape if isinstance(item, Variable) else next(arrays) for item in operands]
    return call.spec, given, _native.Options(**call.options)


@dataclass(frozen=True, slots=True)
class _Reader:
    """Makes the inputs of an operator's calls readable, by its rule for casting."""

    requested: Any
    casting: Casting
    #: The types of the arrays that an input meets, which a plain number does not widen.
    others: frozenset[np.dtype[Any]] = frozenset()

    @staticmethod
    def of(keywords: EngineKeywords) -> _Reader:
        return _Reader(requested_type(keywords), keywords.get("casting", "safe"))

    def beside(self, operands: Iterable[Any]) -> _Reader:
        dtypes = {operand.dtype for operand in operands if isinstance(operand, np.ndarray)}
        return replace(self, others=self.others | dtypes)

    def one(self, operand: Any) -> Array:
        if is_plain_number(operand):
            dtypes = self.others if self.requested is None else [np.dtype(self.requested)]
            operand = as_array_beside(operand, _native.promote(list(dtypes)))
        arrays = [as_array(operand)]
        return readable(arrays, result_type(arrays, None, self.requested), self.casting)[0]

    def named(self, operands: Mapping[str, Any]) -> list[tuple[str, Array]]:
        numbers = {name: x for name, x in _by_name(operands).items() if is_plain_number(x)}
        arrays = {name: self.one(x) for name, x in operands.items() if name not in numbers}
        if numbers:
            reader = self.beside(arrays.values())
            arrays |= {name: reader.one(number) for name, number in numbers.items()}
        return list(arrays.items())


def _by_name(operands: Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(operands, Mapping):
        raise TypeError(f"expected a dict from names to operands, not {type(operands).__name__}")
    return operands
