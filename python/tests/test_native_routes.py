"""Ordinary calls never enter Python code, and give what the general route gives."""

import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import einsumc
from einsumc import Spec, einsum

V, M = np.arange(3.0), np.arange(9.0).reshape(3, 3)
F = np.asfortranarray(M)


class Subclass(np.ndarray):
    pass


def natively(function, *arguments, **keywords):
    entered = []
    sys.setprofile(lambda frame, event, _: event == "call" and entered.append(frame.f_code))
    try:
        result = function(*arguments, **keywords)
    finally:
        sys.setprofile(None)
    assert not entered
    return result


CALLS = [
    ("einsum", (M, [0, 1], V, (1,)), {}),
    ("einsum", (M, [27, 0]), {}),
    ("einsum", (M, [..., 2**32 - 1], V, np.array([100]), [100, ...]), {"optimize": False}),
    ("einsum", (M, range(2), 2, [], []), {}),
    ("einsum", (Spec("ij,j"), M, V), {"optimize": None, "out": None, "executor": None}),
    ("einsum", ("ij,jk,k", M, M, V), {"optimize": False}),
    ("einsum", ("ij,jk,k", M, M, V), {"optimize": "optimal", "threads": 1}),
    ("einsum", ("ij,jk,k", M, M, V), {"optimize": ["einsum_path", (1, 2), (0, 1)]}),
    ("einsum", ("ij,jk", M, M), {"dtype": complex, "casting": "same_kind"}),
    ("einsum", ("ij,jk", M, M), {"dtype": "f8", "preferred_element_type": np.float64}),
    ("einsum", ("ij,jk", M, M), {"order": "F", "dtype": "c16"}),
    ("einsum", ("...j,jk", F, F), {"order": "a"}),
    ("einsum", ("ij,jk", F, M), {"order": "A"}),
    ("einsum", ("ij->ji", F), {"order": "K"}),
    ("einsum", ("i,,,,,", V.astype("f4"), 2, 0.5, 1j, True, np.int8(3)), {}),
    ("einsum", ("ij,jk", M.view(np.matrix), M.view(Subclass)), {}),
    ("einsum", ("ij,j", M.view(np.memmap), V), {"out": np.zeros(3, complex).view(Subclass)}),
    ("einsum", ("ij,j", M, V), {"alpha": 2j}),
    ("einsum", ("ij,j", M, V), {"alpha": np.float32(2), "beta": 3, "out": np.ones(3)}),
    ("einsum", ("o<+k => o", V), {"sizes": {"k": 2}, "semiring": "max-plus"}),
    ("tensordot", (M, M), {}),
    ("tensordot", (M, V, 1), {"alpha": -1, "beta": 1, "out": np.ones(3)}),
    ("tensordot", (M, M), {"axes": [-1, (np.int8(0),)], "order": "F"}),
    ("tensordot", (M.view(np.matrix), V, 1), {}),
    ("dot", (2, M.view(Subclass)), {}),
    ("dot", (M, V, np.zeros(3)), {}),
    ("inner", (M, V), {"dtype": complex}),
    ("matmul", (M, V), {"out": np.zeros(3)}),
    ("outer", (F, 2), {}),
    ("dot_general", (M, M, (([1], [0]), ([0], [1]))), {}),
    ("dot_general", (M, V, (([1], [0]), ([], [])), ("high", "float32"), complex), {}),
]


@pytest.mark.parametrize(("name", "arguments", "keywords"), CALLS)
def test_an_ordinary_call(name, arguments, keywords):
    def copied(item):
        return item.copy("K") if isinstance(item, np.ndarray) else item

    def call(route):
        return route(*map(copied, arguments), **{key: copied(x) for key, x in keywords.items()})

    function = getattr(einsumc, name)
    expected = call(function._general)
    result = call(lambda *arguments, **keywords: natively(function, *arguments, **keywords))
    assert type(result) is type(expected) and result.strides == expected.strides
    assert_array_equal(result, expected, strict=True)


def test_an_ordinary_call_of_a_plan():
    plan, out = einsumc.compile("ij,j,", M, V, 1.0), np.ones(3)
    assert_array_equal(natively(plan, M.view(Subclass), V, 2.0, out=None), [10, 28, 46])
    assert natively(plan, M, V, 1.0, out=out, alpha=2, beta=-1) is out
    assert_array_equal(out, [9, 27, 45])


def test_an_iterator_reaches_the_general_route_unused():
    assert einsum(V, iter([0]), V, (n for n in [0])) == 5
    assert einsum("i,i", V, V.tolist(), optimize=[iter([0, 1])]) == 5
    assert einsum("i,i", V, V.astype(">f8"), optimize=iter([(0, 1)])) == 5
    assert einsumc.tensordot(V, V, (iter([0]), iter([0]))) == 5


def test_more_axes_than_numpy_has_are_an_error():
    many = np.ones((1,) * 30)
    labels = [range(30 * n, 30 * n + 30) for n in range(3)]
    for order in "CF":
        with pytest.raises(ValueError, match="dimension"):
            einsum(many, labels[0], many, labels[1], many, labels[2], order=order)
    with pytest.raises(ValueError, match="twice"):
        einsumc.tensordot(M, M, ([0] * 70, [0] * 70))


def test_the_outer_product_of_a_class_that_cannot_be_flat():
    assert_array_equal(einsumc.outer(M.view(np.matrix), V), np.outer(M, V), strict=True)


def test_a_stored_pickle_of_einsum():
    assert pickle.loads(b"ceinsumc._native\neinsum\n.") is einsum


def test_an_argument_given_twice_is_refused():
    with pytest.raises(TypeError, match="axes"):
        einsumc.tensordot(M, M, 1, axes=1)
    with pytest.raises(TypeError, match="out"):
        einsumc.dot(M, V, V.copy(), out=V.copy())


@pytest.mark.parametrize("function", [einsum, einsumc.tensordot])
def test_a_function_pickles_by_name(function):
    assert pickle.loads(pickle.dumps(function)) is function
