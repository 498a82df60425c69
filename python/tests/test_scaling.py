"""`alpha` and `beta`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import einsumc
from einsumc import einsum

M = np.arange(9.0).reshape(3, 3)


def on_a_pool(a, b, **keywords):
    with ThreadPoolExecutor(1) as pool:
        return einsum("ij,jk", a, b, executor=pool, **keywords)


# Each multiplies two matrices.
WAYS = {
    "einsum": lambda a, b, **keywords: einsum("ij,jk", a, b, **keywords),
    "lists": lambda a, b, **keywords: einsum("ij,jk", list(a), b, **keywords),
    "affine": lambda a, b, **keywords: einsum("ij;jk=>ik", a, b, **keywords),
    "three": lambda a, b, **keywords: einsum("ij,jk,", a, b, np.True_, **keywords),
    "tensordot": lambda a, b, **keywords: einsumc.tensordot(a, b, 1, **keywords),
    "matmul": einsumc.matmul,
    "plan": lambda a, b, **keywords: einsumc.compile("ij,jk", a, b)(a, b, **keywords),
    "executor": on_a_pool,
}
each_way = pytest.mark.parametrize("product", WAYS.values(), ids=WAYS)


@each_way
@pytest.mark.parametrize("dtype", ["f8", ">f8", "c16"])
def test_out_is_scaled_and_added_to(product, dtype):
    out = np.asfortranarray(M, dtype)
    assert product(M, M, out=out, alpha=0.5, beta=-2) is out
    assert_array_equal(out, 0.5 * M @ M - 2 * M)
    out[...] = np.nan
    assert_array_equal(product(M, M, out=out, alpha=np.array(3), beta=0.0), 3 * M @ M)


@each_way
def test_out_may_be_an_operand(product):
    x = M.copy()
    assert_array_equal(product(x, x, out=x, beta=1), M @ M + M)


@each_way
@pytest.mark.parametrize(
    ("dtype", "alpha", "result"),
    [("i4", -2, "i4"), ("i4", 0.5, "f8"), ("f4", np.float64(2), "f4"), ("f4", 1j, "c8")],
)
def test_alpha_raises_the_kind_of_a_result_but_not_its_width(product, dtype, alpha, result):
    x = M.astype(dtype)
    assert_array_equal(product(x, x, alpha=alpha), (alpha * M @ M).astype(result), strict=True)


@each_way
@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"alpha": 0.5}, TypeError, "float64 to int64"),
        ({"beta": 1j}, TypeError, "complex128 to int64"),
        ({"alpha": "2"}, TypeError, "alpha must be"),
        ({"beta": [1]}, TypeError, "beta must be"),
        ({"beta": 1, "out": None}, ValueError, "no out"),
        ({"beta": 1, "out": np.ma.masked_equal(M, 1)}, TypeError, "masked"),
    ],
)
def test_refusals_leave_out_alone(product, keywords, error, words):
    x, out = M.astype("i8"), np.ones((3, 3), "i8")
    with pytest.raises(error, match=words):
        product(x, x, **{"out": out} | keywords)
    assert_array_equal(out, 1)


def test_what_cannot_be_scaled():
    with pytest.raises(TypeError, match="sum-product"):
        einsum("ij->", M, alpha=2, semiring="max-plus")
    with pytest.raises(TypeError, match="sum-product"):
        einsumc.compile("ij->", M, semiring="max-plus")(M, alpha=2)
    with pytest.raises(TypeError, match="dtype is int64"):
        einsum("i->", [1], alpha=0.5, dtype="i8")
    with pytest.raises(TypeError, match="bool"):
        einsum("ij->", M > 0, alpha=2)
    assert einsum("ij->", M, alpha=1.0, beta=0.0, semiring="max-plus") == 8


def test_scalars_and_empty_sums():
    assert type(einsum("ij->", M, alpha=2)) is type(einsum("i->", [1.0], alpha=2)) is np.float64
    assert einsum("i->", np.ones(0), out=np.array(2.0), alpha=5, beta=3) == 6
    assert_array_equal(einsum("i->ii", [1, 2], out=np.ones((2, 2)), beta=2), [[3, 2], [2, 4]])
