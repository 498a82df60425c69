"""Einsums with some operands held constant."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, SupportsIndex

from numpy.typing import ArrayLike

from . import _native
from ._call import prepare_for_engine, requested_type
from ._operands import as_array, as_shape, readable, result_type
from ._types import Array, Casting, EngineKeywords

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
        spec: str,
        operands: Iterable[ArrayLike | Variable],
        **keywords: Unpack[EngineKeywords],
    ) -> None:
        self._engine = _native.LinearOperator(*_arguments(spec, list(operands), keywords))
        self._read = _Reader(keywords)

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
        spec: str,
        operands: Mapping[str, ArrayLike | Variable],
        **keywords: Unpack[EngineKeywords],
    ) -> None:
        spec, given, options = _arguments(spec, list(_by_name(operands).values()), keywords)
        named = list(zip(operands, given, strict=True))
        self._engine = _native.MultilinearOperator(spec, named, options)
        self._read = _Reader(keywords)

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
        return Jacobian(self._engine.jacobian(self._read.named(point)), self._read)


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
    spec: str, operands: Sequence[Any], keywords: EngineKeywords
) -> tuple[str, list[Array | tuple[int, ...]], _native.Options]:
    """What the engine makes an operator from."""
    constants = [operand for operand in operands if not isinstance(operand, Variable)]
    call = prepare_for_engine(spec, constants, keywords)
    arrays = iter(call.operands)
    given = [item.shape if isinstance(item, Variable) else next(arrays) for item in operands]
    # Unless a type is asked for, each call's inputs have a say in it.
    open_type = {"dtype": None} if requested_type(keywords) is None else {}
    return call.spec, given, _native.Options(**call.options | open_type)


class _Reader:
    """Makes the inputs of an operator's calls readable, by its rule for casting."""

    __slots__ = ("_casting", "_dtype")

    def __init__(self, keywords: EngineKeywords) -> None:
        self._dtype = requested_type(keywords)
        self._casting: Casting = keywords.get("casting", "safe")

    def one(self, operand: Any) -> Array:
        arrays = [as_array(operand)]
        return readable(arrays, result_type(arrays, None, self._dtype), self._casting)[0]

    def named(self, operands: Mapping[str, Any]) -> list[tuple[str, Array]]:
        return [(name, self.one(operand)) for name, operand in _by_name(operands).items()]


def _by_name(operands: Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(operands, Mapping):
        raise TypeError(f"expected a dict from names to operands, not {type(operands).__name__}")
    return operands
