"""Seeded random specs, types and layouts against numpy.einsum."""

import itertools

import numpy as np
import pytest

import einsumc

TYPES = [np.dtype(code) for code in "?bhilBHILefdFD"]


def random_values(rng, shape, dtype):
    """Small whole numbers, whose sums are exact in any order."""
    values = rng.integers(0 if dtype.kind in "bu" else -2, 3, shape)
    if dtype.kind == "c":
        values = values + 1j * rng.integers(-2, 3, shape)
    return np.array(values, dtype)


def in_odd_layout(rng, array):
    """The same values, with permuted, spaced and reversed axes, swapped bytes or no alignment."""
    order = rng.permutation(array.ndim)
    steps = rng.choice([1, 1, 2, -1, -2], array.ndim)
    dtype = array.dtype.newbyteorder() if rng.random() < 0.1 else array.dtype
    shape = [array.shape[axis] * abs(step) for axis, step in zip(order, steps, strict=True)]
    offset = int(rng.random() < 0.1)
    memory = bytearray(offset + int(np.prod(shape)) * dtype.itemsize)
    whole = np.ndarray(shape, dtype, memory, offset)
    result = whole[(*(slice(None, None, step) for step in steps), ...)].transpose(np.argsort(order))
    result[...] = array
    return result


def random_case(rng):
    sizes = dict(zip("abcdE", rng.choice([0, *[1, 2, 3, 4, 5, 9] * 6], 5), strict=True))
    broadcast = tuple(rng.integers(1, 4, rng.integers(0, 3)))
    dtypes = rng.choice(TYPES, 2 if rng.random() < 0.3 else 1)
    terms, operands = [], []
    for _ in range(rng.integers(1, 5)):
        term = "".join(rng.choice(list(sizes), rng.integers(0, 4)))
        stretched = rng.choice(list("abcdEzzzzzzzzzz"))
        shape = tuple(1 if label == stretched else sizes[label] for label in term)
        if rng.random() < 0.3:
            term, shape = "..." + term, broadcast[rng.integers(0, 3) :] + shape
        values = random_values(rng, shape, rng.choice(dtypes))
        terms.append(term)
        operands.append(in_odd_layout(rng, values) if rng.random() < 0.5 else values)
    spec = ",".join(terms)
    if rng.random() < 0.8:
        labels = sorted(set(spec) - set(",."))
        spec += "->..." + "".join(rng.permutation(labels)[: rng.integers(0, len(labels) + 1)])
    return spec, operands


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
