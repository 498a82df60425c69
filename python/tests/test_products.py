"""The products against NumPy's, on seeded ranks, axes and types; and the questions about a spec."""

import pickle
import tracemalloc

import numpy as np
import pytest

import einsumc

TYPES = [np.int32, np.float32, np.float64, np.complex128]
SEEDS = range(40)


def draw(random, shape):
    """Small whole numbers, so that every sum is exact; sometimes in column-major order."""
    dtype = TYPES[random.integers(len(TYPES))]
    array = np.array(random.integers(-3, 4, shape), dtype)
    if array.dtype.kind == "c":
        array += 1j * random.integers(-3, 4, shape)
    return array.copy("F") if random.random() < 0.3 else array


def shape(random, rank):
    return [
        int(size) for size in random.choice([0, 1, 2, 3, 5], rank, p=[0.03, 0.17, 0.3, 0.3, 0.2])
    ]


def assert_same(actual, expected):
    np.testing.assert_array_equal(actual, expected, strict=True)


def paired(random, count):
    """Two arrays, and `count` axes of each that have equal sizes."""
    left, right = (shape(random, count + random.integers(3)) for _ in range(2))
    axes = [random.permutation(len(side))[:count].tolist() for side in (left, right)]
    for own, other in zip(*axes, strict=True):
        right[other] = left[own]
    return draw(random, left), draw(random, right), axes


@pytest.mark.parametrize("name", ["dot", "inner", "outer"])
@pytest.mark.parametrize("left_rank", range(4))
@pytest.mark.parametrize("right_rank", range(4))
def test_every_pairing_of_ranks(name, left_rank, right_rank):
    random = np.random.default_rng([left_rank, right_rank])
    left, right = shape(random, left_rank), shape(random, right_rank)
    if left and right:
        right[-2 if name == "dot" and right_rank > 1 else -1] = left[-1]
    a, b = draw(random, left), draw(random, right)
    assert_same(getattr(einsumc, name)(a, b), getattr(np, name)(a, b))


@pytest.mark.parametrize("seed", SEEDS)
def test_matmul_broadcasts(seed):
    random = np.random.default_rng(seed)
    stack, (rows, depth, columns) = shape(random, 3), shape(random, 3)

    def operand(matrix):
        leading = [size if random.random() < 0.7 else 1 for size in stack[random.integers(4) :]]
        return draw(random, [depth] if random.random() < 0.2 else leading + matrix)

    a, b = operand([rows, depth]), operand([depth, columns])
    assert_same(einsumc.matmul(a, b), np.matmul(a, b))


@pytest.mark.parametrize("seed", SEEDS)
def test_tensordot(seed):
    random = np.random.default_rng(seed)
    count = seed % 4
    a, b, (left, right) = paired(random, count)
    axes = [axis - a.ndim * random.integers(2) for axis in left], right
    expected = np.tensordot(a, b, axes)
    assert_same(einsumc.tensordot(a, b, axes), expected)
    a, b = np.moveaxis(a, left, range(-count, 0)), np.moveaxis(b, right, range(count))
    assert_same(einsumc.tensordot(a, b, count), expected)


def test_tensordot_takes_its_axes_as_numpy_does():
    a = np.arange(8).reshape(2, 2, 2)
    assert_same(einsumc.tensordot(a, a), np.tensordot(a, a))
    for axes in [(0, -1), [[0], 1], np.array([[0, 1], [2, 0]]), np.int8(1), (range(2), (2, 1))]:
        assert_same(einsumc.tensordot(a, a, axes), np.tensordot(a, a, axes))


@pytest.mark.parametrize("seed", SEEDS)
def test_dot_general_is_a_tensordot_for_each_batch_position(seed):
    random = np.random.default_rng(seed)
    batched, summed = random.integers(3, size=2)
    a, b, (left, right) = paired(random, batched + summed)
    numbers = (left[batched:], right[batched:]), (left[:batched], right[:batched])
    actual = np.asarray(einsumc.dot_general(a, b, numbers))

    a, b = np.moveaxis(a, left, range(len(left))), np.moveaxis(b, right, range(len(right)))
    assert actual.shape == a.shape[:batched] + a.shape[len(left) :] + b.shape[len(right) :]
    for at in np.ndindex(a.shape[:batched]):
        assert_same(actual[at], np.tensordot(a[at], b[at], [list(range(summed))] * 2))


@pytest.mark.parametrize(
    ("name", "shapes", "axes"),
    [
        ("dot", [(2, 1), (3, 2)], []),
        ("inner", [(2, 3), (2, 1)], []),
        ("matmul", [(), (2,)], []),
        ("matmul", [(2, 1), (3, 2)], []),
        ("matmul", [(2, 2, 2), (3, 2, 2)], []),
        ("tensordot", [(2, 1), (3, 2)], [1]),
        ("tensordot", [(2,), (2,)], [2]),
        ("tensordot", [(2, 2), (2, 2)], [([2], [0])]),
        ("tensordot", [(2, 2), (2, 2)], [([0], [-3])]),
        ("tensordot", [(2, 2), (2, 2)], [([0, 0], [0, 1])]),
        ("tensordot", [(2, 2), (2, 2)], [([0, 1], [0])]),
        ("tensordot", [(2, 2), (2, 2)], [([0], [0], [0])]),
        ("tensordot", [(2, 2), (2, 2)], [1.0]),
    ],
)
def test_errors_are_of_numpys_classes(name, shapes, axes):
    arguments = [*map(np.ones, shapes), *axes]
    with pytest.raises((ValueError, IndexError, TypeError)) as expected:
        getattr(np, name)(*arguments)
    with pytest.raises(expected.type):
        getattr(einsumc, name)(*arguments)


@pytest.mark.parametrize(
    ("numbers", "words"),
    [
        ((([-1], [0]), ([], [])), "negative"),
        ((([2], [0]), ([], [])), "no axis 2"),
        ((([0], [0]), ([0], [1])), "twice"),
        ((([0], []), ([], [])), "1 summed axis"),
        ((([], []), ([1], [0])), "size 1"),
        (([0], [0]), "dimension numbers"),
    ],
)
@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_dot_general_refuses_what_jax_does(numbers, words, kind):
    with pytest.raises(kind, match=words):
        einsumc.dot_general(np.ones((2, 1)), np.ones((2, 2)), numbers)


VECTOR_PRODUCTS = [
    einsumc.dot,
    einsumc.inner,
    einsumc.matmul,
    lambda a, b, **keywords: einsumc.tensordot(a, b, 1, **keywords),
    lambda a, b, **keywords: einsumc.dot_general(a, b, (([0], [0]), ([], [])), **keywords),
    lambda a, b, **keywords: einsumc.einsum("i,i", a, b, **keywords),
]


@pytest.mark.parametrize("product", VECTOR_PRODUCTS)
@pytest.mark.parametrize(("narrow", "wide"), [(np.int8, np.int32), (np.float16, np.float32)])
def test_the_preferred_type_is_accumulated_without_a_widened_copy(product, narrow, wide):
    a = np.full(1 << 16, 16, narrow)
    product(a, a, preferred_element_type=wide)
    tracemalloc.start()
    total = product(a, a, preferred_element_type=wide)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert_same(total, wide(1 << 24))
    assert peak < a.nbytes
    with pytest.raises(TypeError):
        product(a.astype(wide), a, preferred_element_type=narrow)


@pytest.mark.parametrize("product", VECTOR_PRODUCTS)
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_highest_precision_accumulates_in_double_width(product, dtype):
    # Neither product fits in 24 bits.
    a, b = np.array([4099, -4097], dtype), np.array([4099, 4101], dtype)
    assert_same(product(a, b, precision="highest"), dtype(4))
    assert_same(product(a, b, precision="high"), product(a, b))
    with pytest.raises(ValueError, match="precision"):
        product(a, b, precision="best")


def test_outer_takes_a_type_and_an_output():
    a, out = np.full((2, 1), 100, np.int8), np.empty((2, 2), np.int32)
    assert_same(einsumc.outer(a, a, preferred_element_type=np.int16), np.full((2, 2), 10000, "i2"))
    assert einsumc.outer(a, a, out) is out
    assert_same(out, np.full((2, 2), 10000, np.int32))


@pytest.mark.parametrize("name", ["dot", "inner"])
@pytest.mark.parametrize("other", [np.ones(2), np.ma.masked_equal([[1.0, 0], [0, 0]], 0)])
def test_masked_cells_count_as_zero(name, other):
    masked = np.ma.masked_invalid([[1, np.nan], [np.inf, np.nan]])
    for a, b in [(masked, other), (other, masked), (masked[0], other)]:
        actual, expected = getattr(einsumc, name)(a, b), getattr(np.ma, name)(a, b)
        assert_same(np.ma.getdata(actual), np.ma.getdata(expected))
        assert_same(np.ma.getmaskarray(actual), np.ma.getmaskarray(expected))


@pytest.mark.parametrize(
    "call",
    [
        *VECTOR_PRODUCTS[2:],
        einsumc.outer,
        lambda a, b: einsumc.dot([a, a], b),
        lambda a, b: einsumc.einsum("hij,j", [[b, a]], b),
        lambda a, b: einsumc.vjp("i->i", [b], a),
        lambda a, b: einsumc.jvp("i->i", [b], [a]),
        lambda a, b: einsumc.LinearOperator("i,i", [a, einsumc.Variable(2)]),
        lambda a, b: einsumc.LinearOperator("i,i", [b, einsumc.Variable(2)]).apply(a),
    ],
)
def test_masked_cells_are_refused_elsewhere(call):
    with pytest.raises(TypeError, match="masked"):
        call(np.ma.masked_equal([1.0, 2.0], 2.0), np.ones(2))


def test_a_spec_answers_without_data():
    spec = einsumc.Spec("ij,jk,kl")
    assert (spec.operand_count, spec.explicit, spec.contracted_labels) == (
        3,
        "ij,jk,kl->il",
        ["j", "k"],
    )
    assert (spec.work_exponent, spec.memory_exponent) == (4, 2)
    assert spec.result_shape([(2, 3), (3, 4), (4, 5)]) == (2, 5)
    assert pickle.loads(pickle.dumps(spec)) == spec != einsumc.Spec("ij")

    a, b, c = np.arange(12).reshape(3, 2, 2)
    inner, outer = spec.factorize([2, 0])
    assert_same(einsumc.einsum(outer, einsumc.einsum(inner, c, a), b), a @ b @ c)
    for chosen in ([], [3], [-1], [0, 0]):
        with pytest.raises(ValueError):
            spec.factorize(chosen)
    with pytest.raises(ValueError):
        spec.result_shape([(2, -3), (3, 4), (4, 5)])


@pytest.mark.parametrize("axes", [2**70, ([2**70], [0]), (0, -(2**70))])
def test_tensordot_refuses_huge_axes(axes):
    with pytest.raises(np.exceptions.AxisError, match="out of range"):
        einsumc.tensordot([1], [1], axes)
