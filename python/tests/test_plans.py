"""Paths and plans as values."""

import copy
import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import networks
import numpy as np
import opt_einsum
import pytest
import samples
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


@pytest.mark.parametrize(
    ("steps", "pairs"),
    [
        ([(0, 1), (0, -1)], [(0, 1), (0, 1)]),
        ([(-1, -2), (-1, -1)], [(1, 2), (0, 1)]),
        ([(np.int8(-3), 2), (1, -1)], [(0, 2), (0, 1)]),
    ],
)
def test_a_negative_position_counts_from_the_end(steps, pairs):
    plan = einsumc.compile(CHAIN, *chain(), optimize=["einsum_path", *steps])
    assert plan.path.path == pairs
    assert_array_equal(plan(*chain()), np.einsum(CHAIN, *chain()))


@pytest.mark.parametrize("limit", [np.int64(1000), np.uint8(200), np.float32(1e3), 1e3, np.inf])
def test_the_limit_beside_a_search_is_any_number(limit):
    result = einsumc.einsum(CHAIN, *chain(), optimize=("greedy", limit))
    assert_array_equal(result, np.einsum(CHAIN, *chain()))


def test_einsum_call_gives_the_steps_in_numpys_form():
    operands, steps = einsumc.einsum_path(CHAIN, *chain(), optimize=True, einsum_call=True)
    assert steps == np.einsum_path(CHAIN, *chain(), einsum_call=True)[1]
    assert [operand.shape for operand in operands] == SHAPES
    assert einsumc.einsum_path(CHAIN, *chain(), einsum_call=False)[0][0] == "einsum_path"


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
    loaded = pickle.loads(pickle.dumps(plan))
    assert loaded.ir == plan.ir and loaded(image).flags.f_contiguous
    assert_array_equal(loaded(image), image[:, 1::2].astype(np.int32), strict=True)


def saved(name):
    return samples.file_of(name).read_bytes()


@pytest.mark.parametrize("name", samples.CALLS)
def test_a_plan_pickled_in_version_1_still_opens(name):
    spec, operands, options = samples.CALLS[name]
    expected = einsumc.einsum(spec, *operands, **options)
    plan = pickle.loads(saved(name))
    actual = plan(*operands)
    assert_array_equal(actual, expected, strict=True)
    assert actual.strides == expected.strides
    assert bool(plan.path.sliced) == (name == "sliced")


def test_a_later_version_is_refused():
    with pytest.raises(ValueError, match="version 2"):
        pickle.loads(saved("chain").replace(b"I1\n", b"I2\n", 1))


@pytest.mark.parametrize("name", samples.CALLS)
def test_a_pickle_names_only_its_loader_and_gives_the_same_program(name):
    class Strict(pickle.Unpickler):
        def find_class(self, module, attribute):
            assert (module, attribute) == ("einsumc", "_load_plan")
            return super().find_class(module, attribute)

    plan = samples.plan(name)
    loaded = Strict(io.BytesIO(pickle.dumps(plan))).load()
    assert (loaded.ir, loaded.path.to_json()) == (plan.ir, plan.path.to_json())


def test_a_plan_that_cannot_be_compiled_loads_and_fails_at_its_use():
    plan, neighbour = pickle.loads(
        pickle.dumps([samples.plan("sliced"), 7], protocol=0).replace(b"I4096\n", b"I1\n")
    )
    assert neighbour == 7 and networks.INPUTS in repr(pickle.loads(pickle.dumps(plan)))
    for use in lambda: plan(*networks.operands()), lambda: plan.ir:
        with pytest.raises(MemoryError, match="least"):
            use()


def test_a_copy_keeps_the_executor_and_a_pickle_drops_it():
    with ThreadPoolExecutor(1) as pool:
        plan = einsumc.compile("i->", [1, 2], executor=pool)
    for twin in copy.copy(plan), copy.deepcopy(plan):
        with pytest.raises(RuntimeError, match="shutdown"):
            twin([1, 2])
    assert pickle.loads(pickle.dumps(plan))([1, 2]) == 3


def test_a_plan_is_made_by_compile_alone():
    with pytest.raises(TypeError, match="compile"):
        einsumc.Plan("ij,jk")


def test_out_widens_a_plan_as_it_does_an_einsum():
    ones, out = np.ones(300, np.uint8), np.zeros((), np.int64)
    plan = einsumc.compile("i,i->", ones, ones)
    for twin in plan, pickle.loads(pickle.dumps(plan)):
        assert twin(ones, ones, out=out) == 300 and twin(ones, ones) == 44
    assert einsumc.compile("i,i->", ones, ones, dtype=np.uint8)(ones, ones, out=out) == 44


def test_a_spec_stands_wherever_a_string_does():
    spec, x = einsumc.Spec("i,i"), [1, 2]
    assert einsumc.Spec(spec) == spec
    assert einsumc.einsum(spec, x, x) == einsumc.compile(spec, x, x)(x, x) == 5
    assert einsumc.find_path(spec, [(2,), (2,)]).path == einsumc.einsum_path(spec, x, x)[0][1:]
    assert einsumc.vjp(spec, [x, x], 1)[0].tolist() == x
    assert einsumc.jvp(spec, [x, x], [x, x]) == 10
    assert einsumc.LinearOperator(spec, [x, einsumc.Variable(2)]).apply(x) == 5
    assert einsumc.MultilinearOperator(spec, {"a": x, "b": x}).value({}) == 5


def test_a_memory_limit_may_be_a_whole_float():
    shapes = [(8, 8, 8)] * 4
    by_float = einsumc.find_path(networks.INPUTS, shapes, memory_limit=4096.0)
    assert by_float == einsumc.find_path(networks.INPUTS, shapes, memory_limit=4096)
    for limit in 0.5, np.inf, np.nan:
        with pytest.raises(TypeError, match="memory_limit"):
            einsumc.einsum("i", [1], memory_limit=limit)


def test_an_impossible_memory_limit():
    with pytest.raises(MemoryError, match="least"):
        einsumc.einsum(networks.INPUTS, *networks.operands(), memory_limit=1)


def test_a_spec_gives_its_labels_back():
    spec = einsumc.Spec("[...,10,row],[]")
    assert (spec.inputs, spec.output) == ([["...", "10", "row"], []], ["...", "10", "row"])


def test_a_saved_plan_that_strips_exponents_still_opens():
    mantissa, exponent = pickle.loads(saved("stripping"))(
        np.full(3, 2.0**900), np.full(3, 2.0**900)
    )
    assert (mantissa, exponent) == (1.5, pytest.approx(1801 * np.log10(2)))
