"""Arguments and results of einsum."""

import inspect

import cotengra
import ml_dtypes
import numpy as np
import opt_einsum
import pytest
from numpy.lib.stride_tricks import as_strided
from numpy.testing import assert_allclose, assert_array_equal

import einsumc
from einsumc import einsum


def iota(*shape):
    return np.arange(float(np.prod(shape))).reshape(shape)


def test_tuning_changes_no_bit():
    a, b = np.random.default_rng(0).random((2, 70, 90))
    expected = einsum("ij,kj->ik", a, b)
    assert_array_equal(einsum("ij,kj->ik", a, b, tune=True), expected)
    assert_array_equal(einsumc.compile("ij,kj->ik", a, b, tune=True)(a, b), expected)
    with pytest.raises(TypeError, match="tune must be True or False"):
        einsum("ij,kj->ik", a, b, tune="yes")


def test_lists_scalars_and_foreign_tensors_are_operands():
    class Foreign:
        def __array__(self, dtype=None, copy=None):
            return np.array([1, 2], np.int8)

    assert_array_equal(einsum("i,j,->ij", [1, 2], Foreign(), 0.5), [[0.5, 1], [1, 2]])
    assert type(einsum("ij->ji", iota(2, 2).view(np.matrix))) is np.ndarray
    assert type(einsum("i,i", np.float32([1]), np.float32([2]))) is np.float32


def test_interleaved_labels_have_no_small_limit():
    arguments = [item for n in range(60) for item in (np.ones((1, 1)), [n, n + 1])]
    assert_array_equal(einsum(*arguments), [[1.0]])
    assert_array_equal(einsum(iota(2, 2), [..., np.int64(2**32 - 1)], [...]), [1, 5])
    for labels, error in [([-1], ValueError), ([2**32], ValueError), ([0.0], TypeError)]:
        with pytest.raises(error, match="label"):
            einsum(iota(2), labels)


def test_what_numpy_refuses_and_we_compute():
    assert_array_equal(einsum("i...->i", iota(2, 2, 2)), [6, 22])
    assert_array_equal(einsum("i->ii", [1, 2]), [[1, 0], [0, 2]])
    assert einsum(",".join("i" * 70) + "->", *[np.ones(2)] * 70) == 2


def test_results_are_fresh_and_in_the_order_asked():
    matrix = np.asfortranarray(iota(2, 3))
    for order, is_c in [("K", True), ("C", True), ("F", False), ("a", False)]:
        result = einsum("ij->ij", matrix, order=order)
        assert_array_equal(result, matrix)
        assert result.flags.owndata and result.flags.c_contiguous == is_c


@pytest.mark.parametrize("options", [{}, {"optimize": "greedy"}])
class TestOut:
    def test_may_be_an_operand(self, options):
        x = np.array([[1.0, 2], [3, 4]])
        assert einsum("ij,jk->ik", x, x, out=x, **options) is x
        assert_array_equal(x, [[7, 10], [15, 22]])

    def test_may_overlap_an_operand_in_part(self, options):
        x = iota(100)
        einsum("i->i", x[59::-1], out=x[40:], **options)
        assert_array_equal(x[40:], np.arange(59, -1, -1))

    def test_may_overlap_itself(self, options):
        cell = np.zeros(1)
        einsum("i->i", np.full(3, 5.0), out=as_strided(cell, (3,), (0,)), **options)
        assert cell == 5

    def test_widens_the_sum_and_keeps_its_gaps(self, options):
        cells, ones = np.full(3, 7), np.ones((1000, 2), np.uint8)
        einsum("ij,ij->j", ones, ones, out=cells[::2], **options)
        assert_array_equal(cells, [1000, 7, 1000])

    def test_may_have_no_axes(self, options):
        out = np.zeros(())
        assert einsum("i->", iota(4), out=out, **options) is out and out == 6

    def test_is_narrowed_only_when_asked(self, options):
        out = np.zeros(2, np.float32)
        with pytest.raises(TypeError, match="float64 to float32"):
            einsum("i->i", iota(2), out=out, **options)
        assert_array_equal(einsum("i->i", iota(2), out=out, casting="same_kind", **options), [0, 1])

    def test_is_untouched_when_refused(self, options):
        for out in np.full(3, 9.0), np.full((2, 2), 9.0), np.full(3, 9, ">f8"):
            with pytest.raises(ValueError, match="shape"):
                einsum("i->i", iota(2), out=out, **options)
            assert_array_equal(out, 9)
        with pytest.raises(ValueError, match="read-only"):
            einsum("i->i", iota(2), out=np.broadcast_to(np.zeros(2), 2), **options)


def test_asking_to_optimise_allows_a_narrower_out_as_in_numpy_but_never_truncates():
    assert einsum("i,i", [0.1], [1], out=np.float32([0]).reshape(()), optimize=True) == np.float32(
        0.1
    )
    out = np.array(0)
    assert einsum("i,i", [0.5], [6], out=out, optimize=True) == 3
    for options in {"optimize": True}, {}:
        with pytest.raises(TypeError, match="float64"):
            einsum("i,i", [0.5], [7], out=out, **options)
    assert out == 3


@pytest.mark.parametrize(
    ("value", "dtype"),
    [(300, "int8"), (-1, "uint32"), (2, "bool"), (1e300, "float32"), (1j, "float64")],
)
def test_asking_to_optimise_loses_no_value_in_a_narrower_out(value, dtype):
    out = np.zeros(1, dtype)
    with pytest.raises(TypeError, match="cannot hold"):
        einsum("i,i->i", [value], [1], out=out, optimize=True)
    assert out == 0
    assert einsum("i,i->i", [type(value)(1)], [1], out=out, optimize=True) == 1


def test_use_padding_is_a_bool():
    def convolve(flag):
        return einsum("o+k; k => o", [1, 2, 3], [1, 1, 1], params={"use_padding": flag}).tolist()

    assert [convolve(flag) for flag in (False, 0, np.False_)] == [[6]] * 3
    assert [convolve(flag) for flag in (True, 1, np.True_)] == [[3, 6, 5]] * 3
    for flag in "false", 2, None, 0.5:
        with pytest.raises(TypeError, match="use_padding"):
            convolve(flag)


def test_strides_that_split_a_complex_number():
    records = np.zeros(3, [("z", np.complex128), ("x", np.float64)])
    records["z"] = [1j, 2, 3j]
    assert einsum("i->", records["z"]) == 2 + 4j


@pytest.mark.parametrize("dtype", [object, np.longdouble, np.clongdouble, "U1", "m8[s]", "i2,i2"])
def test_other_types_are_refused(dtype):
    with pytest.raises(TypeError):
        einsum("i->", np.zeros(2, dtype))


def test_masked_cells_are_never_read_as_data():
    with pytest.raises(TypeError, match="masked"):
        einsum("i->", np.ma.array([1, 2], mask=[0, 1]))
    assert einsum("i->", np.ma.array([1, 2])) == 3


@pytest.mark.parametrize("dtype", [np.float16, ml_dtypes.bfloat16])
def test_half_precision_rounds_once(dtype):
    ones = np.ones((4096, 2), dtype)
    assert_array_equal(einsum("ij->j", ones), np.full(2, 4096, dtype), strict=True)
    assert einsum("ij,ij->", ones, ones, preferred_element_type=np.float32).dtype == np.float32


def test_accumulating_in_a_wider_type():
    hundreds = np.full(3, 100, np.int8)
    assert einsum("i,i", hundreds, hundreds, preferred_element_type="int32") == 30000
    total = einsum("i->", np.float32([1e8, 1, -1e8, 1]), precision="highest")
    assert total == 2 and total.dtype == np.float32


def test_affine_notation_and_semirings():
    signal, kernel = iota(6), np.array([1.0, 10, 100])
    padded = einsum("s*o+k; k => o", signal, kernel, params={"s": 2, "use_padding": True})
    assert_array_equal(padded, np.correlate(signal, kernel, "same")[::2])
    assert_array_equal(
        einsum("2*o<+k => o", signal, sizes={"k": 2}, semiring="max-plus"), [1, 3, 5]
    )
    cube = iota(2, 3, 4)
    assert_array_equal(einsum("..a..|..b.. => ..b..", cube, rows={"a": 1}), cube.sum(0))
    graph = np.array([[0, 1, 9], [np.inf, 0, 2], [np.inf, np.inf, 0]])
    assert einsum("ij,jk->ik", graph, graph, semiring="min-plus")[0, 2] == 3


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"semiring": "max-times"}, ValueError, "max-plus"),
        ({"optimize": "fastest"}, ValueError, "greedy"),
        ({"optimize": 3}, TypeError, "optimize"),
        ({"optimize": [(0, -3)]}, ValueError, "-3"),
        ({"threads": 0}, ValueError, "threads"),
        ({"memory_limit": "1G"}, TypeError, "memory_limit"),
        ({"sizes": [3]}, TypeError, "sizes"),
        ({"precision": "low"}, ValueError, "highest"),
        ({"executor": 4}, TypeError, "executor"),
        ({"dtype": "f8", "preferred_element_type": "c16"}, ValueError, "different"),
    ],
)
def test_bad_options(options, error, words):
    with pytest.raises(error, match=words):
        einsum("i,i", iota(2), iota(2), **options)


def test_a_result_too_large_is_an_exception():
    long = np.broadcast_to(1.0, 2**28)
    with pytest.raises(MemoryError):
        einsum("i,j", long, long)


def test_the_signature_is_visible():
    assert inspect.signature(einsum).parameters["casting"].default == "safe"


def test_as_a_backend_of_opt_einsum():
    operands = iota(2, 3), iota(3, 4, 2), iota(4, 2)
    result = opt_einsum.contract("ij,jkb,kb->bi", *operands, backend="einsumc")
    assert_allclose(result, np.einsum("ij,jkb,kb->bi", *operands))


@pytest.mark.parametrize("options", [{}, {"implementation": "autoray"}, {"strip_exponent": True}])
@pytest.mark.parametrize(
    "spec", ["abe,bc,cd->dea", "ab,ab,c->cba", "aab,bc->", "abc->cab", "ab->ab"]
)
def test_as_a_backend_of_cotengra(spec, options):
    operands = [iota(*[3] * len(term)) for term in spec.split("->")[0].split(",")]
    result = cotengra.einsum(spec, *operands, backend="einsumc", **options)
    if isinstance(result, tuple):
        result = result[0] * 10 ** result[1]
    assert_allclose(result, np.einsum(spec, *operands))


def test_the_cache_can_be_read_and_cleared():
    einsumc.clear_cache()
    for _ in range(3):
        einsum("i->", iota(2))
    stats = einsumc.cache_stats()
    assert (stats["plans"], stats["misses"], stats["hits"]) == (1, 1, 2)
