"""Equations: sums of einsums with named results, compiled together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from numpy.typing import ArrayLike

from . import _native, _pickles
from ._arrays import as_array, fit_number, requested_type
from ._call import Call, prepare_for_engine
from ._operands import result_type
from ._types import Array, EngineKeywords

if TYPE_CHECKING:
    from typing_extensions import Unpack

_Named: TypeAlias = list[tuple[str, Array]]

#: Of the format that `Equations` pickle in.
_VERSION = 1


def evaluate(
    text: str,
    arrays: Mapping[str, ArrayLike],
    outputs: Iterable[str] | None = None,
    **keywords: Unpack[EngineKeywords],
) -> dict[str, Any]:
    """Evaluates equations, and returns the named `outputs`: by default, all that are assigned.

    Terms are compiled together, so they share their work and need no temporaries. A name that is no
    output may never be computed at all. The keywords are those of `vjp`.

    >>> evaluate("y[i] = 2 * x[i] + b[i]", {"x": [1, 2], "b": [10, 20]})["y"].tolist()
    [12, 24]
    """
    inputs, _, options = _prepare(text, arrays, {}, keywords)
    return dict(_native.evaluate(text, inputs, [], _names(outputs), options))


def evaluate_vjp(
    text: str,
    arrays: Mapping[str, ArrayLike],
    cotangents: Mapping[str, ArrayLike],
    inputs: Iterable[str] | None = None,
    **keywords: Unpack[EngineKeywords],
) -> dict[str, Any]:
    """The gradients of equations by the named `inputs`, or by all.

    They are those of the sum, over the `cotangents`, of each times the assigned name that it is
    given for. Types are as for `vjp`.

    >>> evaluate_vjp("e[] = x[i] * x[i]", {"x": [1, 2]}, {"e": 1})["x"].tolist()
    [2, 4]
    """
    if not isinstance(cotangents, Mapping) or not cotangents:
        raise ValueError("cotangents must map at least one assigned name to an array")
    operands, seeds, options = _prepare(text, arrays, cotangents, keywords)
    gradients = _native.evaluate(text, operands, seeds, _names(inputs), options)
    return {name.removeprefix("grad_"): gradient for name, gradient in gradients}


class _Recipe(_pickles.StoredKeywords):
    """What compiled equations pickle as."""

    text: str
    inputs: dict[str, _pickles.StoredDescription]
    outputs: list[str] | None


class Equations(_pickles.Immutable):
    """Equations compiled for arrays with the shapes, strides and types of the examples.

    It takes the arguments of `evaluate`, and is called with a mapping of arrays. These must have
    the examples' shapes. If their strides or types differ, the call goes through the cache. Like a
    `Plan`, it pickles as its recipe, and is compiled again at its first use.

    >>> norm = Equations("n[] = x[i] * x[i]", {"x": [0, 0]})
    >>> int(norm({"x": [3, 4]})["n"])
    25
    """

    __module__ = "einsumc"
    _recipe: _Recipe
    #: The compiled code and the keywords of its calls, once a use has needed them.
    _ready: tuple[_native.Equations, EngineKeywords] | None

    def __init__(
        self,
        text: str,
        arrays: Mapping[str, ArrayLike],
        outputs: Iterable[str] | None = None,
        **keywords: Unpack[EngineKeywords],
    ) -> None:
        call, names = _call(text, arrays, {}, keywords)
        inputs, wanted = list(zip(names, call.descriptions(), strict=True)), _names(outputs)
        compiled = _native.Equations(text, inputs, wanted, _native.Options(**call.options))
        self._recipe = {
            "text": _pickles.built_in(text),
            "inputs": {name: _pickles.write_description(input) for name, input in inputs},
            "outputs": None if wanted is None else _pickles.built_in(wanted),
            **_pickles.write_keywords(call, keywords),
        }
        self._ready = compiled, _pickles.read_keywords(self._recipe)

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_equations, (_VERSION, self._recipe)

    def __call__(self, arrays: Mapping[str, ArrayLike]) -> dict[str, Any]:
        recipe, (compiled, keywords) = self._recipe, self._compile()
        text, outputs = recipe["text"], recipe["outputs"]
        inputs, _, options = _prepare(text, arrays, {}, keywords)
        for name, array in inputs:
            _, shape, _ = recipe["inputs"][name]
            if array.shape != shape:
                raise ValueError(
                    f"{name!r} has shape {array.shape}, but the equations were compiled for {shape}"
                )
        return dict(compiled.run(inputs) or _native.evaluate(text, inputs, [], outputs, options))

    def _compile(self) -> tuple[_native.Equations, EngineKeywords]:
        if self._ready is None:
            recipe = self._recipe
            inputs = [(key, _pickles.read_description(it)) for key, it in recipe["inputs"].items()]
            options = _native.Options(**_pickles.read_options(recipe))
            compiled = _native.Equations(recipe["text"], inputs, recipe["outputs"], options)
            self._ready = compiled, _pickles.read_keywords(recipe)
        return self._ready

    @property
    def flops(self) -> float:
        """The arithmetic operations of one run."""
        return self._compile()[0].flops()

    @property
    def ir(self) -> str:
        """The tensor IR."""
        return self.text("ir")

    def text(self, stage: Literal["ir", "loops", "clif", "asm"]) -> str:
        """One stage of compilation as text."""
        return self._compile()[0].text(stage)


def _load_equations(version: int, recipe: _Recipe) -> Equations:
    """Pickles call this as `einsumc._load_equations`, so its name and arguments never change."""
    _pickles.check_version("the equations were", version, _VERSION)
    _pickles.import_types(recipe, recipe["inputs"].values())
    equations = Equations.__new__(Equations)
    equations._recipe, equations._ready = recipe, None
    return equations


_load_equations.__module__ = "einsumc"


_inputs_of = lru_cache(maxsize=64)(_native.equation_inputs)


def _prepare(
    text: str,
    arrays: Mapping[str, ArrayLike],
    cotangents: Mapping[str, ArrayLike],
    keywords: EngineKeywords,
) -> tuple[_Named, _Named, _native.Options]:
    """The inputs and the cotangents, readable."""
    call, names = _call(text, arrays, cotangents, keywords)
    named = list(zip([*names, *cotangents], call.readable(), strict=True))
    return named[: len(names)], named[len(names) :], _native.Options(**call.options)


def _call(
    text: str,
    arrays: Mapping[str, ArrayLike],
    cotangents: Mapping[str, ArrayLike],
    keywords: EngineKeywords,
) -> tuple[Call, list[str]]:
    """A call on the inputs and then the cotangents, and the names of those inputs. What else
    `arrays` holds is not looked at."""
    if not isinstance(text, str):
        raise TypeError(f"equations must be a string, not {type(text).__name__}")
    if not hasattr(arrays, "keys"):
        raise TypeError(f"arrays must map names to arrays, and is a {type(arrays).__name__}")
    names = [name for name in _inputs_of(text) if name in arrays]
    inputs = [as_array(arrays[name], repr(name), keywords) for name in names]
    seeds: list[Any] = list(cotangents.values())
    if seeds:
        dtype = result_type(inputs, None, requested_type(keywords))
        seeds = [fit_number(seed, dtype) for seed in seeds]
    shown = [*map(repr, names), *(f"the cotangent of {name!r}" for name in cotangents)]
    return prepare_for_engine(text, [*inputs, *seeds], shown, keywords), names


def _names(names: Iterable[str] | None) -> list[str] | None:
    if names is None:
        return None
    return [names] if isinstance(names, str) else list(names)
