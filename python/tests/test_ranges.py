"""Values beyond the range of a float: `strip_exponent` and "log-sum-exp"."""

import math
import pickle
import runpy
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networks
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import einsumc
from einsumc import einsum

LOGARITHMS = {"semiring": "log-sum-exp"}


def bits_of(exponent):
    return round(exponent / math.log10(2))


@pytest.mark.parametrize("route", ["whole", "sliced", "executor", "plan", "pickled", "lists"])
@pytest.mark.parametrize(
    ("result", "dtype", "shift"),
    [("", np.float64, 900), ("fa", np.complex64, -100), ("bb", np.float32, 110)],
)
def test_a_stripped_result_has_every_bit(route, result, dtype, shift):
    spec, operands = f"{networks.INPUTS}->{result}", networks.operands(dtype)
    scaled = [operand * dtype(2.0**shift) for operand in operands]
    keywords = {"strip_exponent": True}
    if route in ("sliced", "executor"):
        keywords["memory_limit"] = networks.LIMIT
    with ThreadPoolExecutor(2) as pool:
        if route in ("plan", "pickled"):
            plan = einsumc.compile(spec, *operands, **keywords)
            plan = pickle.loads(pickle.dumps(plan)) if route == "pickled" else plan
            mantissa, exponent = plan(*scaled)
        elif route == "lists":
            mantissa, exponent = einsum(spec, *map(list, scaled), **keywords)
        else:
            executor = pool if route == "executor" else None
            mantissa, exponent = einsum(spec, *scaled, executor=executor, **keywords)
    assert type(exponent) is float
    assert 1 <= max(abs(mantissa.real).max(), abs(mantissa.imag).max()) < 2
    restored = mantissa * dtype(2.0 ** (bits_of(exponent) - 4 * shift))
    assert_array_equal(restored, einsum(spec, *operands), strict=True)


def test_shares_of_very_different_sizes_are_added_on_an_executor():
    operands = [abs(operand) + 1 for operand in networks.operands()]
    for operand, axis in (operands[0], 0), (operands[3], 2):
        np.moveaxis(operand, axis, -1)[...] *= 2.0 ** np.array([-400, 0, 300, 0, 0, 300, -5, 0])
    operands[1][2] = 0
    expected = einsum(networks.INPUTS, *operands)
    with ThreadPoolExecutor(2) as pool:
        options = {"memory_limit": 512, "executor": pool, "strip_exponent": True}
        mantissa, exponent = einsum(networks.INPUTS, *operands, **options)
        assert einsum(networks.INPUTS, 0 * operands[0], *operands[1:], **options) == (0, 0)
    assert_allclose(mantissa * 2.0 ** bits_of(exponent), expected, rtol=1e-14)


def test_strip_exponent_with_the_other_keywords():
    matrix = np.arange(6).reshape(2, 3)
    plan = einsumc.compile("ij,kj->ik", matrix, matrix, strip_exponent=True, order="F")
    for mantissa, exponent in (
        plan(matrix, matrix),
        einsumc.inner(matrix, matrix, strip_exponent=True, order="F"),
    ):
        assert mantissa.flags.f_contiguous and mantissa.dtype == np.float64
        assert_allclose(mantissa * 10**exponent, matrix @ matrix.T)
    assert einsum("ij->", matrix, strip_exponent=False) == 15
    for keywords, words in [
        ({"out": np.zeros(())}, "no out"),
        ({"alpha": 2}, "no out, alpha"),
        ({"dtype": matrix.dtype}, "needs floats"),
        ({"semiring": "max-plus"}, "needs sum-product"),
        ({"strip_exponent": "no"}, "True or False"),
    ]:
        with pytest.raises(TypeError, match=words):
            einsum("ij->", matrix, **{"strip_exponent": True} | keywords)


@pytest.mark.parametrize("scale", [1, 300])
def test_log_sum_exp_is_numpys_logaddexp(scale):
    a, b = scale * np.random.default_rng(0).standard_normal((2, 70, 70))
    a[3], b[:, 5], a[::2, ::3] = -np.inf, -np.inf, -np.inf
    expected = np.logaddexp.reduce(a[:, :, None] + b, axis=1)
    assert_allclose(einsum("ij,jk", a, b, **LOGARITHMS), expected, rtol=1e-13, atol=1e-13)


def test_logarithms_of_integers_are_float64_on_every_route():
    ones, expected = np.ones((2, 2), np.int8), np.full(2, 1 + math.log(2))
    plan = einsumc.compile("ij->i", ones, **LOGARITHMS)
    results = [einsum("ij->i", it, **LOGARITHMS) for it in (ones, ones.tolist())]
    results += [plan(ones), plan(ones.T), einsum("ij->i", ones, order="F", **LOGARITHMS)]
    for result in results:
        assert_allclose(result, expected, strict=True)
    assert_allclose(einsumc.vjp("ij->", [ones], 1, **LOGARITHMS)[0], np.full((2, 2), 0.25))
    with pytest.raises(TypeError, match="not defined for i8"):
        einsum("ij->i", ones, dtype=np.int8, **LOGARITHMS)


@pytest.mark.parametrize("semiring", ["log-sum-exp", "Log_Sum_Exp", "max_plus", "MinPlus"])
def test_an_executor_reduces_by_the_semiring_however_it_is_spelt(semiring):
    spec, operands = f"{networks.INPUTS}->a", networks.operands()
    with ThreadPoolExecutor(2) as pool:
        actual = einsum(spec, *operands, semiring=semiring, executor=pool, memory_limit=4096)
    assert_allclose(actual, einsum(spec, *operands, semiring=semiring), rtol=1e-14)


def test_the_hidden_markov_model_agrees_with_brute_force(capsys):
    runpy.run_path(Path(__file__).parents[2] / "examples/hidden_markov.py", run_name="__main__")
    assert "day 3: rain" in capsys.readouterr().out
