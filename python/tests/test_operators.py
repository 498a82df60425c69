"""Derivatives and operators, as Python reaches them. Random specs are tested in Rust."""

import gc

import numpy as np
import pytest
from ml_dtypes import bfloat16
from numpy.testing import assert_allclose, assert_array_equal

import einsumc
from einsumc import LinearOperator, MultilinearOperator, Variable, einsum, jvp, value_and_vjp, vjp

CASES = [
    ("ij,jk,kl->il", [(2, 3), (3, 4), (4, 2)], {}),
    ("iij,jk,x->kk", [(3, 3, 2), (1, 4), (2,)], {}),
    ("...i,...i,->...", [(2, 1, 3), (4, 3), ()], {}),
    ("s*o=+2*k, c; k, c, d => o, d", [(8, 2), (3, 2, 3)], {"params": {"s": 2}}),
    ("o, 1; k => 2*o<+k, r", [(4, 3), (3,)], {"sizes": {"r": 2}}),
]
cases = pytest.mark.parametrize(("spec", "shapes", "options"), CASES)


def draw(seed, shapes):
    random = np.random.default_rng(seed)
    return [random.normal(size=shape) + 1j * random.normal(size=shape) for shape in shapes]


@cases
def test_derivatives_agree_with_finite_differences(spec, shapes, options):
    operands, tangents = draw(0, shapes), draw(1, shapes)

    def moved(step):
        pairs = zip(operands, tangents, strict=True)
        return einsum(spec, *(x + step * t for x, t in pairs), **options)

    change = (moved(1e-5) - moved(-1e-5)) / 2e-5
    assert_allclose(jvp(spec, operands, tangents, **options), change, atol=1e-7)

    (cotangent,) = draw(2, [change.shape])
    gradients = vjp(spec, operands, cotangent, **options)
    assert [np.shape(gradient) for gradient in gradients] == shapes
    total = sum(np.sum(g * t) for g, t in zip(gradients, tangents, strict=True))
    assert_allclose(total, np.sum(cotangent * change), atol=1e-6)

    value, same = value_and_vjp(spec, operands, cotangent, **options)
    assert_allclose(value, moved(0), atol=1e-12)
    assert all(map(np.array_equal, same, gradients))


@cases
def test_a_linear_operator_has_an_adjoint(spec, shapes, options):
    operands = draw(0, shapes)
    for at, x in enumerate(operands):
        given = [*operands[:at], Variable(shapes[at]), *operands[at + 1 :]]
        operator = LinearOperator(spec, given, **options)
        assert operator.input_shape == shapes[at]
        (y,) = draw(1, [operator.output_shape])
        assert_allclose(operator.apply(x), einsum(spec, *operands, **options), atol=1e-12)
        assert_allclose(np.vdot(operator.apply(x), y), np.vdot(x, operator.adjoint(y)))


@cases
def test_a_jacobian_is_the_jvp_and_has_an_adjoint(spec, shapes, options):
    operands, tangents = draw(0, shapes), draw(1, shapes)
    point = dict(zip("zy", operands[1:], strict=False))
    steps = dict(zip("zy", tangents[1:], strict=False))
    variables = {name: Variable(np.shape(x)) for name, x in point.items()}
    operator = MultilinearOperator(spec, {"fixed": operands[0], **variables}, **options)
    assert_allclose(operator.value(point), einsum(spec, *operands, **options), atol=1e-12)

    jacobian, (y,) = operator.jacobian(point), draw(2, [operator.output_shape])
    change, back = jacobian.apply(steps), jacobian.adjoint(y)
    value, same = operator.value_and_jacobian(point)
    assert_array_equal(value, operator.value(point), strict=True)
    assert_array_equal(same.apply(steps), change, strict=True)
    assert_allclose(change, jvp(spec, operands, [None, *tangents[1:]], **options), atol=1e-12)
    assert_allclose(np.vdot(change, y), sum(np.vdot(steps[name], back[name]) for name in point))


def test_operators_keep_their_own_constants_and_point():
    a, x = np.ones(2), np.ones(2)
    linear = LinearOperator("i,i", [a, Variable(2)])
    jacobian = MultilinearOperator("i,i", {"x": Variable(2), "y": Variable(2)}).jacobian(
        {"x": x, "y": a}
    )
    a[:], x[:] = 7, 7
    assert linear.apply([1, 2]) == 3
    assert_array_equal(jacobian.adjoint(2.0)["y"], [2, 2])


def test_results_are_ordinary_arrays():
    x = np.arange(6, dtype=">f4").reshape(2, 3)
    matrix, scalar = vjp("ij,->", [x, np.float32(2)], 1.0)
    gc.collect()
    matrix += 1
    assert_array_equal(matrix, np.full((2, 3), 3, np.float32), strict=True)
    assert matrix.flags.c_contiguous and type(scalar) is np.float32 and scalar == 15
    assert vjp("i->", [np.ones(0)], 1)[0].shape == (0,)


def test_types_are_those_of_einsum():
    a = np.full(2, 100, np.int8)
    assert vjp("i,i,i", [a, a, a], 1, preferred_element_type=np.int32)[0].tolist() == [10000] * 2
    assert vjp("i,i", [a, a], 1j)[0].dtype == np.complex128
    assert vjp("i,i", [a, a], 1000)[0].tolist() == [100_000] * 2
    assert LinearOperator("i,i", [a, Variable(2)]).apply([0.5, 1j]) == 50 + 100j
    narrow = LinearOperator("i,i", [a, Variable(2)], dtype=np.float32, casting="same_kind")
    assert_array_equal(narrow.apply(np.ones(2)), np.float32(200), strict=True)
    with pytest.raises(TypeError):
        LinearOperator("i,i", [a, Variable(2)], dtype=np.float32).apply(np.ones(2))


def test_a_gradient_has_the_type_of_its_operand():
    operands = [np.float32([2]), np.array([3 + 1j]), np.int8([5])]
    real, whole, integer = vjp("i,i,i", operands, 1)
    assert_array_equal(real, np.float32([15]), strict=True)
    assert_array_equal(whole, np.array([10 + 0j]), strict=True)
    assert_array_equal(integer, np.array([6 + 2j]), strict=True)
    assert vjp("i,i,i", operands, 1, dtype=complex)[0].tolist() == [15 + 5j]


@cases
@pytest.mark.parametrize("dtype", [bfloat16, np.float16, np.float32, np.float64])
@pytest.mark.parametrize("wide", [np.float64, np.complex128])
def test_a_narrow_gradient_is_the_wide_one_rounded(spec, shapes, options, dtype, wide):
    operands = [np.asarray(x.real).astype(dtype) for x in draw(0, shapes)]
    (seed,) = draw(1, [np.shape(einsum(spec, *operands, **options))])
    cotangent = np.asarray(seed if wide is np.complex128 else seed.real)
    expected = vjp(spec, operands, cotangent, dtype=wide, **options)
    for actual, whole in zip(vjp(spec, operands, cotangent, **options), expected, strict=True):
        assert_array_equal(actual, whole.real.astype(dtype), strict=True)


def test_an_operand_without_a_tangent_adds_no_term():
    operands = [[np.inf, 2], [3.0, 1]]
    assert jvp("i,i->", operands, [[1.0, 1], None]) == 4
    assert jvp("i,i->", operands, [None, [1.0, 1]]) == np.inf
    assert jvp("i,i->", operands, [None, None]) == 0


@pytest.mark.parametrize("dtype", [bfloat16, np.float16, np.float32, np.complex64])
@pytest.mark.parametrize("number", [1, 1.0, np.inf])
def test_a_plain_number_does_not_widen(dtype, number):
    x = np.ones(2, dtype)
    form = MultilinearOperator("i,->", {"x": Variable(2), "scale": Variable(())})
    jacobian = form.jacobian({"scale": number, "x": x})
    results = [
        *value_and_vjp("i,i", [x, x], number)[:1],
        jvp("i,->", [x, x[0]], [None, number]),
        LinearOperator("i,i", [x, Variable(2)]).adjoint(number),
        LinearOperator("i,->i", [x, Variable(())]).apply(number),
        LinearOperator("i->", [Variable(2)], dtype=dtype).adjoint(number),
        form.value({"scale": number, "x": x}),
        *jacobian.adjoint(number).values(),
    ]
    assert [result.dtype for result in results] == [dtype] * len(results)


def test_a_plain_number_widens_if_it_must():
    operator = LinearOperator("i,i", [np.ones(1, bfloat16), Variable(1)])
    assert_array_equal(operator.adjoint(1e39), np.array([1e39]), strict=True)
    assert_array_equal(operator.adjoint(1j), np.complex64([1j]), strict=True)


def test_a_second_vjp_compiles_nothing():
    operands = [np.ones((2, 3)), np.ones((3, 4))]
    einsumc.clear_cache()
    vjp("ij,jk->", operands, 1)
    first = einsumc.cache_stats()
    vjp("ij,jk->", operands, 1)
    assert einsumc.cache_stats() == first | {"hits": first["hits"] + 1}
    jvp("ij,jk->", operands, operands)
    assert einsumc.cache_stats()["plans"] == 1
    assert einsumc.cache_stats()["bytes"] > first["bytes"]


X = np.ones(2)


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: vjp("i,i", [X, X], X), ValueError, "cotangent"),
        (lambda: vjp("i,i", [], 1), ValueError, "2 operands"),
        (lambda: vjp(X, [X], X), TypeError, "spec"),
        (lambda: vjp("i", [X], X, order="F"), TypeError, "order"),
        (lambda: vjp("i", [X], X, semiring="sum-plus"), ValueError, "sum-product"),
        (lambda: jvp("i,i", [X, X], [X]), ValueError, "2 tangents"),
        (lambda: LinearOperator("i,i", [X, X]), ValueError, "one variable"),
        (lambda: LinearOperator("i", [Variable(2)]).apply([1]), ValueError, "shape"),
        (lambda: Variable([2, -1]), ValueError, "size"),
        (lambda: MultilinearOperator("i", [Variable(2)]), TypeError, "dict"),
        (lambda: MultilinearOperator("i", {"x": Variable(2)}).value({}), ValueError, "'x'"),
    ],
)
def test_what_does_not_fit_is_refused(call, kind, words):
    with pytest.raises(kind, match=words):
        call()
