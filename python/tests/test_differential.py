"""Seeded random specs, types and layouts against numpy.einsum."""

import itertools

import numpy as np
import pytest
from random_calls import TYPES, in_odd_layout, random_case

import einsumc


def reference(spec, operands):
    dtype = np.result_type(*operands)
    # NumPy rounds a float16 sum at every step, and we round it once.
    wide = np.float32 if dtype == np.float16 else dtype
    return np.asarray(np.einsum(spec, *(operand.astype(wide) for operand in operands)), dtype)


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_numpy(seed):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        spec, operands = random_case(rng)
        case = f"{spec} of {[(a.dtype, a.shape, a.strides) for a in operands]}"
        expected = reference(spec, operands)
        result = einsumc.einsum(spec, *operands)
        np.testing.assert_array_equal(result, expected, case, strict=True)
        assert result.flags.c_contiguous and np.isscalar(result) == (expected.ndim == 0), case

        out = in_odd_layout(rng, np.ones_like(expected))
        assert einsumc.einsum(spec, *operands, out=out) is out
        np.testing.assert_array_equal(out, expected, case)


def test_every_pair_of_types_promotes_as_in_numpy():
    for left, right in itertools.combinations_with_replacement(TYPES, 2):
        operands = np.array([1, 0, 3], left), np.array([2, 1, 5], right)
        result = einsumc.einsum("i,i", *operands)
        np.testing.assert_array_equal(result, np.einsum("i,i", *operands), strict=True)


@pytest.mark.parametrize("casting", ["no", "equiv", "safe", "same_kind", "unsafe"])
@pytest.mark.filterwarnings("ignore:Casting complex")
def test_casting_rules_are_numpys(casting):
    def outcome(einsum, operand, dtype):
        try:
            return einsum("i,i->", operand, operand, dtype=dtype, casting=casting)
        except TypeError:
            return "refused"

    for source, target in itertools.product(["?", "i1", "u2", "i8", "f4", ">f8", "c8"], TYPES):
        operand = np.array([1, 2, 3], source)
        expected = outcome(np.einsum, operand, target)
        assert outcome(einsumc.einsum, operand, target) == expected, (source, target)
