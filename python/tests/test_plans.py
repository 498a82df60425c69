"""Paths and plans as values."""

import pickle
from pathlib import Path

import networks
import numpy as np
import opt_einsum
import pytest
from numpy.testing import assert_array_equal

import einsumc

CHAIN, SHAPES = "ij,jk,kl->il", [(9, 2), (2, 9), (9, 3)]


def chain():
    return [np.arange(float(np.prod(shape))).reshape(shape) for shape in SHAPES]


def test_paths_travel_to_and_from_numpy_and_opt_einsum():
    operands, found = chain(), einsumc.find_path(CHAIN, SHAPES, "optimal", minimize="flops")
    assert found.path == [(1, 2), (0, 1)] and found.multiply_adds == 108 and found.is_optimal
    ours, report = einsumc.einsum_path(CHAIN, *operands)
    assert ours == ["einsum_path", *found.path] and report
    expected = np.einsum(CHAIN, *operands, optimize=ours)
    assert_array_equal(opt_einsum.contract(CHAIN, *operands, optimize=found.path), expected)
    for path in found, found.path, np.einsum_path(CHAIN, *operands)[0], False, ("greedy", 1000):
        assert_array_equal(einsumc.einsum(CHAIN, *operands, optimize=path), expected)
    assert einsumc.compile(CHAIN, *operands, optimize=[(0, 1), (0, 1)]).path.multiply_adds == 405


def test_a_path_keeps_its_slices_in_json_and_in_a_pickle():
    found = einsumc.find_path(networks.INPUTS, [(8, 8, 8)] * 4, memory_limit=networks.LIMIT)
    assert found.sliced and found.slices > 1 and found.peak * 8 <= networks.LIMIT
    assert einsumc.Path.from_json(found.to_json()) == pickle.loads(pickle.dumps(found)) == found
    assert "graph" in found.to_dot()
    with pytest.raises(ValueError):
        einsumc.Path.from_json("{}")


def test_a_plan_runs_on_operands_of_its_shapes():
    a, b, c = chain()
    plan, out = einsumc.compile(CHAIN, a, b, c), np.zeros((9, 3))
    assert (plan.shape, plan.dtype, plan.flops) == ((9, 3), np.float64, 216)
    assert "contract" in plan.ir
    for first in a, np.asfortranarray(a), a.astype(np.float32), a.tolist():
        assert_array_equal(plan(first, b, c), a @ b @ c, strict=True)
    for target in out, out[::-1], c:
        expected = a @ b @ c
        assert plan(a, b, c, out=target) is target
        assert_array_equal(target, expected)


def test_a_plan_refuses_other_operands():
    a, b, c = chain()
    plan = einsumc.compile(CHAIN, a, b, c)
    with pytest.raises(ValueError, match="3 operands"):
        plan(a, b)
    with pytest.raises(ValueError, match="operand 0 has shape"):
        plan(a[:5], b, c)
    with pytest.raises(TypeError, match="complex128"):
        plan(a * 1j, b, c)
    with pytest.raises(TypeError, match="dtype"):
        plan(a, b, c, dtype=float)


def test_a_plan_keeps_its_options_through_a_pickle():
    image = np.arange(24, dtype=np.int16).reshape(4, 6)[::-1]
    options = {"sizes": {"k": 2}, "semiring": "max-plus", "dtype": np.int32, "order": "F"}
    plan = einsumc.compile("r, 2*o<+k => r, o", image, **options)
    copy = pickle.loads(pickle.dumps(plan))
    assert copy.ir == plan.ir and copy(image).flags.f_contiguous
    assert_array_equal(copy(image), image[:, 1::2].astype(np.int32), strict=True)


def test_a_plan_pickled_in_version_1_still_opens():
    saved = Path(__file__).with_name("plan-v1.pickle").read_bytes()
    a, b, c = chain()
    assert_array_equal(pickle.loads(saved)(a, b, c), a @ b @ c)
    with pytest.raises(ValueError, match="version 2"):
        pickle.loads(saved.replace(b"I1\n", b"I2\n", 1))


def test_an_impossible_memory_limit():
    with pytest.raises(MemoryError, match="least"):
        einsumc.einsum(networks.INPUTS, *networks.operands(), memory_limit=1)
