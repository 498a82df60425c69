"""Pickles of equations and operators. Those of plans are in `test_plans`."""

import copy
import io
import pickle

import numpy as np
import pytest
import samples
from numpy.testing import assert_array_equal
from processes import run

from einsumc import Equations, LinearOperator, MultilinearOperator, Variable

each_sample = pytest.mark.parametrize("name", samples.OTHERS)


class Strict(pickle.Unpickler):
    def find_class(self, module, attribute):
        assert module == "einsumc" and attribute.startswith("_load_")
        return super().find_class(module, attribute)


def reloaded(value):
    return Strict(io.BytesIO(pickle.dumps(value))).load()


@each_sample
def test_a_fresh_pickle_and_one_of_version_1_give_the_same_results(name):
    make, use = samples.OTHERS[name]
    original = make()
    for loaded in reloaded(original), pickle.loads(samples.file_of(name).read_bytes()):
        assert type(loaded) is type(original)
        for actual, expected in zip(use(reloaded(loaded)), use(original), strict=True):
            assert np.any(expected)
            assert_array_equal(actual, expected, strict=True)


@each_sample
def test_a_later_version_is_refused(name):
    with pytest.raises(ValueError, match="version 2"):
        pickle.loads(samples.file_of(name).read_bytes().replace(b"I1\n", b"I2\n", 1))


@each_sample
def test_a_copy_compiles_nothing(name):
    original = samples.OTHERS[name][0]()
    assert copy.copy(original) is copy.deepcopy(original) is original


def test_a_fresh_process_knows_every_type():
    files = [str(samples.file_of(name)) for name in ("linear", "equations")]
    program = f"""
        import pickle
        linear, equations = (pickle.load(open(file, "rb")) for file in {files!r})
        print(linear.apply([0, 0, 1]).imag, equations.flops > 0)
    """
    assert run(program, preamble="") == "[66. 21.] True"


def test_loaded_equations_are_the_same_program_and_keep_their_checks():
    original = samples.equations()
    assert reloaded(original).ir == original.ir
    with pytest.raises(ValueError, match="'bias' has shape"):
        reloaded(original)(samples.ARRAYS | {"bias": np.ones(5)})


def test_equations_that_cannot_be_compiled_load_and_fail_at_their_use():
    equations = Equations("y[i] = x[i]", {"x": [1]}, threads=7)
    loaded = pickle.loads(pickle.dumps(equations, protocol=0).replace(b"I7\n", b"I0\n"))
    with pytest.raises(ValueError, match="threads"):
        loaded({"x": [1]})


@pytest.mark.parametrize("dtype", [None, np.float64])
def test_a_loaded_operator_has_the_constants_of_its_making_and_gives_the_same_bits(dtype):
    a, b, x = np.random.default_rng(0).normal(size=(3, 9, 9))
    operator = LinearOperator("ij,jk,k", [a, b, Variable(9)], dtype=dtype)
    expected = operator.apply(x[0])
    a[:] = 0
    assert_array_equal(reloaded(operator).apply(x[0]), expected)


def test_a_loaded_operator_keeps_its_rules_for_types():
    narrow = np.full(2, 100, np.int8)
    wraps = reloaded(LinearOperator("i,i,->", [narrow, narrow, Variable(())]))
    assert_array_equal(wraps.apply(1), np.int8(32), strict=True)
    assert wraps.apply(np.int32(1)) == 20_000
    with pytest.raises(TypeError, match="safe"):
        reloaded(LinearOperator("i", [Variable(1)], dtype="f4")).apply(np.ones(1))
    lenient = reloaded(LinearOperator("i", [Variable(1)], dtype="f4", casting="same_kind"))
    assert lenient.apply(np.ones(1)).dtype == "f4"


@pytest.mark.parametrize(
    "optimize", [False, ("greedy", 1e6), ["einsum_path", (1, 2), (0, 1)], iter([iter([0, 1, 2])])]
)
def test_every_form_of_optimize_pickles(optimize):
    operands = {"a": [[True, False]], "x": Variable(2), "none": np.ones(0)}
    operator = MultilinearOperator("ij,j,k->ik", operands, optimize=optimize)
    assert reloaded(operator).value({"x": [1, 2]}).shape == (1, 0)
