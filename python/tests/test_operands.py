"""Operands that are not plain arrays: what is said about them."""

import numpy as np
import pytest

import einsumc
from einsumc import LinearOperator, MultilinearOperator, Variable, einsum

V = np.ones(2)
POINT = {"a": Variable(2), "b": Variable(2)}

# Each takes a vector of two, in a place that has this name.
PLACES = [
    ("operand 1", lambda x: einsum("i,i", V, x)),
    ("operand 0", lambda x: einsum(x, [0], V, [0], dtype=float)),
    ("operand 1", lambda x: einsumc.compile("i,i", V, V)(V, x)),
    ("operand 1", lambda x: einsumc.dot(V, x)),
    ("operand 0", lambda x: einsumc.inner(x, V)),
    ("operand 1", lambda x: einsumc.matmul(V, x)),
    ("operand 1", lambda x: einsumc.outer(V, x)),
    ("operand 1", lambda x: einsumc.tensordot(V, x, 1)),
    ("operand 1", lambda x: einsumc.dot_general(V, x, (([0], [0]), ([], [])))),
    ("operand 1", lambda x: einsumc.vjp("i,i", [V, x], 1)),
    ("the cotangent", lambda x: einsumc.vjp("i->i", [V], x)),
    ("tangent 1", lambda x: einsumc.jvp("i,i", [V, V], [None, x])),
    ("operand 1", lambda x: LinearOperator("i,i", [Variable(2), x])),
    ("the input", lambda x: LinearOperator("i,i", [Variable(2), V]).apply(x)),
    ("operand 'b'", lambda x: MultilinearOperator("i,i", POINT | {"b": x})),
    ("operand 'b'", lambda x: MultilinearOperator("i,i", POINT).value({"a": V, "b": x})),
]


class Quantity(np.ndarray):
    """As astropy's."""

    def __array_function__(self, function, types, arguments, keywords):
        return NotImplemented


class Wrapper:
    """As Pint's quantities, and Dask's arrays."""

    __array_function__ = Quantity.__array_function__

    def __array__(self, dtype=None, copy=None):
        return V


class Sparse:
    """As SciPy's matrices, which NumPy takes for one object."""

    def toarray(self):
        return V


@pytest.mark.parametrize(("name", "call"), PLACES)
@pytest.mark.parametrize("operand", [V.view(Quantity), Wrapper()], ids=["subclass", "wrapper"])
def test_a_class_that_overrides_numpy_is_dropped_with_a_warning(name, call, operand):
    with pytest.warns(UserWarning, match=f"{name} .*{type(operand).__name__}") as caught:
        call(operand)
    assert [warning.filename for warning in caught] == [__file__]


def test_the_warning_covers_lists_and_out():
    with pytest.warns(UserWarning, match="operand 0 .*Quantity"):
        einsum("ij->", [V, V.view(Quantity)])
    with pytest.warns(UserWarning, match="out .*Quantity"):
        einsum("i->i", V, out=np.zeros(2).view(Quantity))


@pytest.mark.parametrize("name", ["dot", "inner", "matmul"])
def test_a_product_that_would_be_a_matrix_in_numpy_warns(name):
    matrix = np.eye(2).view(np.matrix)
    with pytest.warns(UserWarning, match="operand 1 .*matrix"):
        assert type(getattr(einsumc, name)(np.eye(2), matrix)) is np.ndarray


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "call"), PLACES)
def test_other_subclasses_pass_in_silence(name, call):
    assert call(V.view(np.memmap)) is not None


@pytest.mark.parametrize(("name", "call"), PLACES)
@pytest.mark.parametrize(
    ("operand", "error", "words"),
    [
        (V.astype(object), TypeError, "object"),
        (np.array(["a", "b"]), TypeError, "U1"),
        (Sparse(), TypeError, "Sparse.*toarray"),
        ([1, 10**20], TypeError, "list.*object"),
        (range(10**20, 10**20 + 2), TypeError, "range.*object"),
        ([1, [2, 3]], ValueError, "list"),
    ],
)
def test_a_refusal_says_which_operand_and_what_it_was(name, call, operand, error, words):
    with pytest.raises(error, match=f"^{name} .*{words}"):
        call(operand)


def test_numbers_outputs_and_casts_are_named_too():
    for number, words in (10**20, "100000000000000000000"), (10**5000, "64 bits"), (None, "None"):
        with pytest.raises(TypeError, match=f"operand 1 .*{words}"):
            einsum("i,", V, number)
    with pytest.raises(TypeError, match="out is an array of object"):
        einsum("i->i", V, out=V.astype(object))
    with pytest.raises(TypeError, match="operand 1 has masked"):
        einsum("i,i", V, np.ma.masked_equal([1, 2], 1))
    with pytest.raises(ValueError, match="cast operand 1"):
        einsum("i,i", V, ["1", "x"], dtype=float, casting="unsafe")
    assert einsum("i,->", V, 10**20, dtype=float, casting="unsafe") == 2e20
    assert einsumc.vjp("i->", [V], 10**20)[0][0] == 1e20
