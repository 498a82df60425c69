"""Seeded random specs, types and layouts."""

import numpy as np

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
