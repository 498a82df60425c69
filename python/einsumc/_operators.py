"""Einsums with some operands held constant."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _native, _pickles
from ._arrays import as_array, fit_number, is_plain_number, requested_type
from ._call import Call, prepare_for_engine
from ._operands import as_shape, check_cast, readable, result_type
from ._types import Array, EngineKeywords, SpecLike, StoredArray

if TYPE_CHECKING:
    from typing_extensions import Unpack

#: A constant, or the shape of a variable.
_Given: TypeAlias = Array | tuple[int, ...]

#: Of the format that operators pickle in.
_VERSION = 1


class _Recipe(_pickles.StoredKeywords):
    """What an operator is made from, besides the elements of its constants."""

    spec: str
    #: For each operand, the shape of a variable or None for a constant.
    variables: list[tuple[int, ...] | None]
    #: Of the operands. A `LinearOperator` has none.
    names: list[str] | None


class Variable:
    """Stands for an operand of this shape, which each call of an operator supplies."""

    __module__ = "einsumc"
    __slots__ = ("shape",)

    def __init__(self, shape: SupportsIndex | Iterable[SupportsIndex]) -> None:
        self.shape = as_shape(shape if isinstance(shape, Iterable) else [shape])

    def __repr__(self) -> str:
        return f"Variable({self.shape})"


class LinearOperator(_pickles.Immutable):
    """An einsum with one `Variable` among its operands, and all the others held constant.

    What depends on constants alone is contracted once, and later changes to them are not seen.
    The keywords are those of `vjp`. It pickles with its constants, and is made again as it loads.

    >>> difference = LinearOperator("o<+k; k => o", [Variable(3), [-1, 1]])
    >>> difference.apply([1, 4, 9]).tolist(), difference.adjoint([3, 5]).tolist()
    ([3, 5], [-3, -2, 5])
    """

    __module__ = "einsumc"
    __slots__ = ("_engine", "_read", "_recipe")

    def __init__(
        self,
        spec: SpecLike,
        operands: Iterable[ArrayLike | Variable],
        **keywords: Unpack[EngineKeywords],
    ) -> None:
        call, given = _arguments(spec, dict(enumerate(operands)), keywords)
        self._engine = _native.LinearOperator(call.spec, given, _native.Options(**call.options))
        self._read = _Reader(keywords).beside(given)
        self._recipe = _write_recipe(call, given, None, keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_operator, (_VERSION, self._recipe, self._engine.constants())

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
        return self._engine.apply(self._read.one(x, "the input"))

    def adjoint(self, y: ArrayLike, /) -> Any:
        """The conjugate transpose, applied to `y`."""
        return self._engine.adjoint(self._read.one(y, "the input"))


class MultilinearOperator(_pickles.Immutable):
    """An einsum that takes its operands by name. They are given in the spec's order, and those
    that are not a `Variable` are held constant, as in a `LinearOperator`.

    >>> form = MultilinearOperator("i,i,i->", {"w": [1, 10], "x": Variable(2), "y": Variable(2)})
    >>> point = {"x": [1, 2], "y": [3, 4]}
    >>> int(form.value(point)), form.jacobian(point).adjoint(1)["x"].tolist()
    (83, [3, 40])
    """

    __module__ = "einsumc"
    __slots__ = ("_engine", "_read", "_recipe")

    def __init__(
        self,
        spec: SpecLike,
        operands: Mapping[str, ArrayLike | Variable],
        **keywords: Unpack[EngineKeywords],
    ) -> None:
        call, given = _arguments(spec, _by_name(operands), keywords)
        named, options = list(zip(operands, given, strict=True)), _native.Options(**call.options)
        self._engine = _native.MultilinearOperator(call.spec, named, options)
        self._read = _Reader(keywords).beside(given)
        self._recipe = _write_recipe(call, given, _pickles.built_in(list(operands)), keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_operator, (_VERSION, self._recipe, self._engine.constants())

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
        return Jacobian(self, self._read.named(point))

    def value_and_jacobian(self, point: Mapping[str, ArrayLike], /) -> tuple[Any, Jacobian]:
        """`value` and `jacobian` at one point, which is read once."""
        named = self._read.named(point)
        return self._engine.value(named), Jacobian(self, named)


class Jacobian(_pickles.Immutable):
    """The derivative that `MultilinearOperator.jacobian` returns: a linear operator from a tangent
    of each variable to a tangent of the value."""

    __module__ = "einsumc"
    __slots__ = ("_engine", "_operator", "_read")

    def __init__(self, operator: MultilinearOperator, point: list[tuple[str, Array]]) -> None:
        self._operator, self._engine = operator, operator._engine.jacobian(point)
        self._read = operator._read.beside(array for _, array in point)

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_jacobian, (_VERSION, self._operator, self._engine.point())

    def apply(self, tangents: Mapping[str, ArrayLike], /) -> Any:
        """How the value changes as each variable moves along its tangent."""
        return self._engine.apply(self._read.named(tangents))

    def adjoint(self, y: ArrayLike, /) -> dict[str, Any]:
        """The conjugate transpose, applied to `y`: an array for each variable."""
        return self._engine.adjoint(self._read.one(y, "the input"))


def _load_operator(
    version: int, recipe: _Recipe, constants: list[StoredArray]
) -> LinearOperator | MultilinearOperator:
    """Pickles call this as `einsumc._load_operator`, so its name and arguments never change."""
    _pickles.check_version("the operator was", version, _VERSION)
    _pickles.import_types(recipe, constants)
    arrays, keywords = map(_pickles.read_array, constants), _pickles.read_keywords(recipe)
    operands = [next(arrays) if shape is None else Variable(shape) for shape in recipe["variables"]]
    if recipe["names"] is None:
        return LinearOperator(recipe["spec"], operands, **keywords)
    named = dict(zip(recipe["names"], operands, strict=True))
    return MultilinearOperator(recipe["spec"], named, **keywords)


def _load_jacobian(
    version: int, operator: MultilinearOperator, point: list[StoredArray]
) -> Jacobian:
    """Pickles call this as `einsumc._load_jacobian`. The point is in the order of the spec."""
    _pickles.check_version("the Jacobian was", version, _VERSION)
    recipe = operator._recipe
    _pickles.import_types(recipe, point)
    operands = zip(recipe["names"] or [], recipe["variables"], strict=True)
    names = [name for name, shape in operands if shape is not None]
    return operator.jacobian(dict(zip(names, map(_pickles.read_array, point), strict=True)))


_load_operator.__module__ = _load_jacobian.__module__ = "einsumc"


def _write_recipe(
    call: Call, given: list[_Given], names: list[str] | None, keywords: EngineKeywords
) -> _Recipe:
    return {
        "spec": _pickles.built_in(call.spec),
        "variables": [item if isinstance(item, tuple) else None for item in given],
        "names": names,
        **_pickles.write_keywords(call, keywords),
    }


def _arguments(
    spec: SpecLike, operands: Mapping[Any, Any], keywords: EngineKeywords
) -> tuple[Call, list[_Given]]:
    """What the engine makes an operator from."""
    constants = {key: item for key, item in operands.items() if not isinstance(item, Variable)}
    names = [f"operand {key!r}" for key in constants]
    call = prepare_for_engine(spec, list(constants.values()), names, keywords)
    arrays = iter(call.readable())
    given = [
        item.shape if isinstance(item, Variable) else next(arrays) for item in operands.values()
    ]
    return call, given


@dataclass(frozen=True, slots=True)
class _Reader:
    """Makes the inputs of an operator's calls readable, by its rule for casting."""

    keywords: EngineKeywords
    #: The types of the arrays that an input meets, which a plain number does not widen.
    others: frozenset[np.dtype[Any]] = frozenset()

    def beside(self, operands: Iterable[Any]) -> _Reader:
        dtypes = {operand.dtype for operand in operands if isinstance(operand, np.ndarray)}
        return replace(self, others=self.others | dtypes)

    def one(self, operand: Any, name: str) -> Array:
        requested = requested_type(self.keywords)
        if is_plain_number(operand):
            dtypes = self.others if requested is None else [np.dtype(requested)]
            operand = fit_number(operand, _native.promote(list(dtypes)))
        array = as_array(operand, name, self.keywords)
        dtype = result_type([array], None, requested)
        check_cast(array.dtype, dtype, self.keywords.get("casting", "safe"), name)
        return readable(array, dtype, name)

    def named(self, operands: Mapping[str, Any]) -> list[tuple[str, Array]]:
        numbers = {name: x for name, x in _by_name(operands).items() if is_plain_number(x)}
        arrays = {
            name: self.one(x, f"operand {name!r}")
            for name, x in operands.items()
            if name not in numbers
        }
        if numbers:
            reader = self.beside(arrays.values())
            arrays |= {
                name: reader.one(number, f"operand {name!r}") for name, number in numbers.items()
            }
        return list(arrays.items())


def _by_name(operands: Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(operands, Mapping):
        raise TypeError(f"expected a dict from names to operands, not {type(operands).__name__}")
    return operands
