"""`precision`, in all the ways that JAX spells it."""

import enum
import pickle
from concurrent.futures import ThreadPoolExecutor

import networks
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import einsumc
from einsumc import dot_general, einsum

Precision = enum.Enum("Precision", ["DEFAULT", "HIGH", "HIGHEST"], start=0)

HIGHEST = [
    "float32",
    "HIGHEST",
    Precision.HIGHEST,
    ("highest", "high"),
    ["high", Precision.HIGHEST],
]
DEFAULT = [
    "fastest",
    "bfloat16",
    "bfloat16_3x",
    "tensorfloat32",
    (Precision.DEFAULT, Precision.HIGH),
]

# Neither product fits in 24 bits, and their sum is 4.
A, B = np.float32([4099, -4097]), np.float32([4099, 4101])
SUMMED = (([0], [0]), ([], []))


@pytest.mark.parametrize("precision", HIGHEST + DEFAULT)
def test_a_spelling_means_the_same_on_every_route(precision):
    expected = 4 if precision in HIGHEST else einsum("i,i", A, B)
    plan = pickle.loads(pickle.dumps(einsumc.compile("i,i", A, B, precision=precision)))
    results = [
        einsum("i,i", A, B, precision=precision),
        einsum("i,i", A, B.astype(">f4"), precision=precision),
        dot_general(A, B, SUMMED, precision),
        dot_general(A, B.astype(">f4"), SUMMED, precision),
        plan(A, B),
    ]
    assert results == [expected] * len(results) and einsum("i,i", A, B) != 4


@pytest.mark.parametrize("precision", HIGHEST)
def test_slices_on_an_executor_are_summed_in_double_width(precision):
    operands = np.random.default_rng(0).normal(size=(4, 8, 8, 8)).astype(np.float32)
    expected = np.float32(np.einsum(networks.INPUTS, *operands, dtype=float, optimize=True))
    with ThreadPoolExecutor(1) as pool:
        keywords = {"memory_limit": networks.LIMIT, "executor": pool, "precision": precision}
        assert_array_equal(einsum(networks.INPUTS, *operands, **keywords), expected, strict=True)


@pytest.mark.parametrize("right", [B, B.astype(">f4")])
def test_dot_general_takes_the_positions_of_jax(right):
    assert_array_equal(dot_general(A, right, SUMMED, None, float), np.float64(4), strict=True)
    with pytest.raises(TypeError, match="multiple values for argument 'precision'"):
        dot_general(A, right, SUMMED, None, precision="high")


@pytest.mark.parametrize(
    "precision", [2, ("high",), ("high", None), ["high"] * 3, [("high",) * 2] * 2]
)
def test_any_other_form_is_refused(precision):
    with pytest.raises(TypeError, match="precision must be a name"):
        einsum("i,i", A, B, precision=precision)
