"""Under `install`, `numpy.einsum` and `numpy.tensordot` cannot be told from the originals."""

import copy
import inspect
import pickle
import string
import warnings

import ml_dtypes
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from random_calls import TYPES, in_odd_layout, random_case, random_values

import einsumc
from einsumc._install import Replacement

ORIGINALS = {"einsum": np.einsum, "tensordot": np.tensordot}
#: Before this version, `optimize` takes another route, to other layouts.
OPTIMISES_BY_MATMUL = np.lib.NumpyVersion(np.__version__) >= "2.4.0"
V, M = np.arange(3.0), np.arange(9.0).reshape(3, 3)


@pytest.fixture
def passed_on(monkeypatch):
    """Installs, and lists the calls that are left to NumPy."""
    calls, general = [], Replacement._general

    def recording(self, *arguments, **keywords):
        calls.append(arguments)
        return general(self, *arguments, **keywords)

    monkeypatch.setattr(Replacement, "_general", recording)
    with einsumc.install():
        yield calls


def outcome(function, arguments, keywords):
    """All that a program could observe of a call."""
    if isinstance(keywords.get("out"), np.ndarray):
        keywords = keywords | {"out": copy.deepcopy(keywords["out"])}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function(*arguments, **keywords)
        except Exception as error:
            return {"error": (type(error), str(error))}
    array = np.asarray(result)
    given = [item for item in arguments if isinstance(item, np.ndarray)]
    return {
        "class": type(result),
        "type": (array.dtype.char, array.dtype.isnative),
        "values": (array.shape, array.tolist()),
        "strides": array.strides,
        "is a view": any(np.shares_memory(array, item) for item in given),
        "is writeable": array.flags.writeable,
        "is out": result is keywords.get("out"),
        "warnings": [str(warning.message) for warning in caught],
    }


def check(name, *arguments, ignored=(), **keywords):
    functions = getattr(np, name), ORIGINALS[name]
    ours, numpys = (outcome(function, arguments, keywords) for function in functions)
    for key in ignored:
        ours.pop(key, None), numpys.pop(key, None)
    shown = [(a.dtype, a.shape, a.strides) if isinstance(a, np.ndarray) else a for a in arguments]
    assert ours == numpys, (shown, keywords)


def interleaved(spec, operands):
    def labels(term):
        letters = string.ascii_uppercase + string.ascii_lowercase
        return [... if c == "." else letters.index(c) for c in term.replace("...", ".")]

    inputs, *output = spec.split("->")
    pairs = zip(operands, map(labels, inputs.split(",")), strict=True)
    return [*(item for pair in pairs for item in pair), *map(labels, output)]


def random_layout(rng, shape, dtype=np.float64, broadcast=0.1):
    """Permuted, spaced, reversed or broadcast axes."""
    order, steps = rng.permutation(len(shape)), rng.choice([1, 1, 1, 2, -1], len(shape))
    stored = [1 if rng.random() < broadcast else shape[axis] * abs(steps[axis]) for axis in order]
    whole = random_values(rng, stored, np.dtype(dtype)).transpose(np.argsort(order))
    part = whole[(*(slice(None, None, step) for step in steps), ...)]
    return part if part.shape == tuple(shape) else np.broadcast_to(part, shape)


@pytest.mark.parametrize("seed", range(10))
def test_any_einsum(passed_on, seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        spec, operands = random_case(rng)
        # NumPy rounds a float16 sum at every step.
        operands = [a.astype("f4") if a.dtype.char == "e" else a for a in operands]
        keywords = {"order": rng.choice(list("KKKCFA")).item()}
        if rng.random() < 0.2:
            keywords |= {"dtype": rng.choice(["f4", "f8", "c16", "i8", "q", ">f8"]).item()}
        if rng.random() < 0.2:
            keywords |= {"casting": rng.choice(["no", "same_kind", "unsafe"]).item()}
        arguments = interleaved(spec, operands) if rng.random() < 0.3 else [spec, *operands]
        check("einsum", *arguments, **keywords)
        if rng.random() < 0.3:
            shape = ORIGINALS["einsum"](spec, *operands).shape
            out = in_odd_layout(rng, np.ones(shape, rng.choice(["f8", "c16", "i1"])))
            check("einsum", *arguments, out=out, **keywords)


@pytest.mark.parametrize("optimize", [False, True, None])
@pytest.mark.parametrize("seed", range(4))
def test_the_layout_of_a_result(passed_on, seed, optimize):
    if optimize is not False and not OPTIMISES_BY_MATMUL:
        pytest.skip("this NumPy optimises by another route")
    rng = np.random.default_rng(seed)
    for _ in range(50):
        sizes = dict(zip("abcdEF", rng.choice([1, 2, 2, 3, 3], 6), strict=True))
        count = rng.integers(1, 3 if optimize else 4)
        terms = [
            "".join(rng.choice(list(sizes), rng.integers(0, 5), replace=rng.random() < 0.2))
            for _ in range(count)
        ]
        labels = rng.permutation(sorted(set("".join(terms))))
        spec = ",".join(terms) + "->" + "".join(c for c in labels if rng.random() < 0.7)
        # To optimise, NumPy may sum a broadcast operand into a dense one first.
        broadcast = 0.1 if optimize is False else 0
        operands = [random_layout(rng, [sizes[c] for c in t], float, broadcast) for t in terms]
        ours, numpys = (
            f(spec, *operands, optimize=optimize) for f in (np.einsum, np.einsum.original)
        )
        assert type(ours) is type(numpys), spec
        assert_array_equal(ours, numpys, strict=True)
        # Where `optimize` reshapes, the stride of an axis of size 1 is an accident.
        view = np.asarray if optimize is False else np.squeeze
        assert view(ours).strides == view(numpys).strides, (spec, [a.strides for a in operands])
    assert not passed_on


@pytest.mark.parametrize("seed", range(3))
def test_any_tensordot(passed_on, seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        shapes = [rng.integers(1, 4, rng.integers(0, 4)) for _ in range(2)]
        count = rng.integers(0, min(map(len, shapes)) + 1)
        axes = [rng.permutation(len(shape))[:count] for shape in shapes]
        shapes[1][axes[1]] = shapes[0][axes[0]]
        a, b = (random_layout(rng, shape, rng.choice(TYPES)) for shape in shapes)
        check("tensordot", a, b, ((axes[0] - a.ndim).tolist(), axes[1]))
    assert not passed_on


class Subclass(np.ndarray):
    pass


READ_ONLY = np.broadcast_to(M, (3, 3))
PATH = ["einsum_path", (1, 2), (0, 1)]


@pytest.mark.parametrize(
    ("arguments", "keywords"),
    [
        (("ij->ji", M), {}),
        (("ii->i", READ_ONLY), {"optimize": True}),
        (("ji", M), {"dtype": "f4", "order": "C"}),
        (("", np.array(2)), {}),
        (("...", M.astype(object)), {}),
        (("i i", M), {}),
        (("...a,Z...b", np.ones((1, 2) * 10), np.ones((2, 1) * 8)), {}),
        (("i,", V, 2), {}),
        (("i,,", V.astype("f4"), 2.0, np.int8(1)), {}),
        (("i,i", [1, 2], (True, False)), {}),
        (("i,i", V.astype("q"), V.astype("q")), {}),
        (("ij,jk", M.view(np.matrix), M.view(Subclass)), {}),
        (("ij,j", M, V), {"out": np.zeros(3, complex).view(Subclass)}),
        (("i,i", V, V), {"out": np.zeros(())}),
        (("i,i", V, V), {"out": None, "dtype": None, "casting": "unsafe"}),
        (("i,i", V, V), {"optimize": "optimal"}),
        (("ij,jk,k", M, M, V), {"optimize": PATH}),
        (("ij,jk,k", M, M, V), {"optimize": ("greedy", 1e9)}),
        (("i,ij,j", V, M, V), {"optimize": True}),
        ((M, range(2), V, (np.int64(1),)), {}),
        ((M, np.array([27, 0]), [...]), {}),
        ((M, [26, 0]), {}),
    ],
)
def test_ordinary_einsums_are_ours(passed_on, arguments, keywords):
    check("einsum", *arguments, **keywords)
    assert not passed_on


@pytest.mark.parametrize("optimize", [False, True])
@pytest.mark.parametrize(
    ("arguments", "keywords"),
    [
        ((), {}),
        (("i",), {}),
        ((V,), {}),
        ((b"i,i", V, V), {}),
        (("i->ii", V), {}),
        (("i...->i", M), {}),
        (("i->j", V), {}),
        (("1,1", V, V), {}),
        (("é,é", V, V), {}),
        (("i\t,i", V, V), {}),
        (("(i,i),i", V, V, V), {}),
        (("i;i=>i", V, V), {}),
        (("[0],[0]", V, V), {}),
        (("i,i- >", V, V), {}),
        (("i,i->->", V, V), {}),
        ((". ..,i", V, V), {}),
        (("......,i", V, V), {}),
        (("i,i", V, V[:2]), {}),
        (("ii", M[:1]), {}),
        (("i,i", V, M), {}),
        (("i,i", V, [1, [2], 3]), {}),
        (("i,", V, 10**20), {}),
        (("i,i->i", V[:0], V[:1]), {}),
        (("i,i", V.astype(object), V), {}),
        (("i,i", V.astype(np.longdouble), V), {}),
        (("i,i", V.astype(ml_dtypes.bfloat16), V), {}),
        (("i,i", V.astype(ml_dtypes.bfloat16), V), {"dtype": float}),
        (("i,i->i", np.ma.masked_equal(V, 1), V), {}),
        (("ij,jk", M.view(Subclass), M), {}),
        ((",".join("i" * 70), *[V] * 70), {}),
        ((V, [52]), {}),
        ((V, [-1]), {}),
        ((V, [True]), {}),
        ((V, [0.0]), {}),
        ((V, "i"), {}),
        (("i,i", V, V), {"alpha": 2}),
        (("i,i", V, V), {"dtype": "f4"}),
        (("i,i", V, V), {"dtype": "no type"}),
        (("i,i", V, V), {"order": "Q"}),
        (("i,i", V, V), {"casting": "any"}),
        (("i,i", V, V), {"out": [0]}),
        (("i,i->i", V, V), {"out": np.zeros(3, int)}),
        (("i,i->i", V, V), {"out": np.zeros(4)}),
        (("i,i->i", V[:1], V[:1]), {"out": np.zeros(4)}),
        (("i,i", np.int8([100, 100]), np.int8([2, 2])), {"out": np.array(0)}),
    ],
)
def test_unusual_einsums(passed_on, arguments, keywords, optimize):
    check("einsum", *arguments, optimize=optimize, **keywords)


@pytest.mark.parametrize(
    "optimize",
    [
        0,
        1,
        "auto",
        "anneal",
        [(0, 1), (0, 1)],
        PATH[:2],
        [*PATH, (0, 1)],
        ["einsum_path"],
        (),
        ["einsum_path", (0, 0), (0, 1)],
        ["einsum_path", (0, -1), (0, 1)],
        ("greedy", np.nan),
    ],
)
def test_unusual_ways_to_optimise(passed_on, optimize):
    check("einsum", "ij,jk,k", M, M, V, optimize=optimize)
    assert passed_on


@pytest.mark.parametrize(
    "axes",
    [
        0,
        1,
        np.int8(2),
        3,
        -1,
        True,
        1.0,
        None,
        (0, 1),
        [[0], 1],
        ([0, 0], [0, 1]),
        ([0, -2], [0, 1]),
        ([0], [2]),
        ([0], [0, 1]),
        (range(2), range(2)),
        ([], []),
        ([0],),
        ({0}, {1}),
        "01",
    ],
)
def test_the_axes_of_tensordot(passed_on, axes):
    check("tensordot", M, M.T, axes)
    check("tensordot", M, b=M.T, axes=axes)


@pytest.mark.parametrize(
    "operand",
    [M.tolist(), M.view(np.matrix), M.astype(object), np.ma.masked_equal(M, 1), M[:0], M[:, :1], 2],
)
def test_the_operands_of_tensordot(passed_on, operand):
    check("tensordot", operand, M, axes=1)
    check("tensordot", operand, M, 0)
    check("tensordot", operand, M, 1, out=M)


@pytest.mark.parametrize("optimize", [True, None])
def test_an_optimised_sum_of_narrow_integers_wraps_as_in_numpy(passed_on, optimize):
    mask, small = M > 2, np.full((3, 3), 100, np.int8)
    check("einsum", "ij,i->", mask, V, optimize=optimize)
    check("einsum", "ij,jk,kl->il", small, small, M, optimize=optimize, ignored=["strides"])
    check("einsum", "ij,k->ik", mask, V > 0, optimize=optimize, dtype=float)
    passed_on.clear()
    check("einsum", "ij,jk->ik", small, small, optimize=optimize)
    check("einsum", "i,ij->i", V > 0, M, optimize=optimize)
    assert not passed_on


def test_a_view_writes_through_and_keeps_its_base_alive(passed_on):
    matrix = np.zeros((2, 2))
    np.einsum("ii->i", matrix)[:] = 1
    assert_array_equal(matrix, np.eye(2))
    assert np.einsum("ij->ji", matrix).base is matrix


def test_an_out_that_overlaps_an_operand(passed_on):
    matrix = M.copy()
    assert_array_equal(np.einsum("ij,jk->ik", matrix, matrix, out=matrix), M @ M)


def test_a_class_takes_over_however_it_knows_the_function():
    def duck(is_handled):
        class Duck:
            def __array_function__(self, function, types, arguments, keywords):
                return (types, keywords) if is_handled(function) else NotImplemented

        return Duck()

    ducks = [duck({np.einsum, np.tensordot}.__contains__)]
    with einsumc.install():
        ducks.append(duck({np.einsum, np.tensordot}.__contains__))
        ducks.append(duck(lambda function: function is np.einsum or function is np.tensordot))
        ducks.append(duck(lambda function: any(function is f for f in ORIGINALS.values())))
        for one in ducks:
            assert np.einsum("i,i", V, one, order="C") == ((np.ndarray, type(one)), {"order": "C"})
            assert np.einsum("i", [1], out=one)[0] == np.tensordot(1, b=one)[0] == (type(one),)
        check("einsum", "i", duck(lambda function: False))


def test_a_subclass_that_defers_to_numpy(passed_on):
    class Deferring(np.ndarray):
        def __array_function__(self, function, types, arguments, keywords):
            return 2 * super().__array_function__(function, types, arguments, keywords)

    assert np.einsum("i,i", V, V.view(Deferring)) == np.tensordot(V, V.view(Deferring), 1) == 10


def test_installing_nests_and_is_undone():
    einsumc.uninstall()
    with pytest.raises(KeyError), einsumc.install():
        kept = np.einsum
        with einsumc.install():
            assert np.einsum is kept
        assert np.einsum is kept is not ORIGINALS["einsum"]
        assert einsumc.einsum("ij->ji", M).flags.c_contiguous
        raise KeyError
    assert all(getattr(np, name) is original for name, original in ORIGINALS.items())
    einsumc.clear_cache()
    assert kept("i,i", V, V) == 5 and einsumc.cache_stats()["misses"] == 0


@pytest.mark.parametrize("name", ORIGINALS)
def test_a_replacement_looks_like_its_original(name):
    original = ORIGINALS[name]
    with einsumc.install():
        replacement = getattr(np, name)
        for key in "__name__", "__module__", "__doc__":
            assert getattr(replacement, key) == getattr(original, key)
        assert inspect.signature(replacement) == inspect.signature(original)
        pickled = pickle.dumps([replacement, original, np.dot])
        assert pickle.loads(pickled)[0] is copy.deepcopy(replacement) is replacement
    assert list(map(id, pickle.loads(pickled))) == list(map(id, [original, original, np.dot]))
