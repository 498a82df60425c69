"""What is copied on the way in and out, and what is not."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from numpy.testing import assert_array_equal

import einsumc
from einsumc import einsum


def with_peak(call):
    """The result, and the most bytes that NumPy and Python held for it."""
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


class Subclass(np.ndarray):
    pass


@pytest.mark.parametrize("kind", ["memmap", np.matrix, np.ma.MaskedArray, np.recarray, Subclass])
def test_an_out_of_any_subclass_is_written_in_place(kind, tmp_path):
    v = np.arange(500.0)
    if kind == "memmap":
        out = np.memmap(tmp_path / "out", np.float64, "w+", shape=(500, 500))
    else:
        out = np.zeros((500, 500)).view(kind)
    plan = einsumc.compile("i,j->ij", v, v)
    for call in (
        lambda: einsum("i,j->ij", v, v, out=out),
        lambda: einsum("i,j->ij", v.tolist(), v, out=out, optimize="greedy"),
        lambda: einsumc.outer(v, v, out),
        lambda: plan(v, v, out=out),
    ):
        out[...] = 0
        result, peak = with_peak(call)
        assert result is out and peak < out.nbytes // 10
        assert_array_equal(np.asarray(out), np.outer(v, v))


def test_the_cells_of_a_masked_out_are_unmasked():
    out = np.ma.array([0.0, 0.0], mask=[True, False])
    assert einsum("i->i", np.ones(2), out=out).tolist() == [1, 1]


def values(size, dtype):
    return (np.arange(size * size) % 7).astype(dtype).reshape(size, size)


def unaligned(size):
    array = np.ndarray((size, size), np.float32, bytearray(4 * size * size + 1), 1)
    array[...] = values(size, np.float32)
    return array


def field(size):
    records = np.zeros((size, size), [("z", np.complex64), ("x", np.float32)])
    records["z"] = values(size, np.float32)
    return records["z"]


# Each reason to copy: an image of a given size, and the keywords.
REASONS = {
    "swapped": (lambda size: values(size, ">f4"), {}),
    "unaligned": (unaligned, {}),
    "field": (field, {}),
    "narrowed": (lambda size: values(size, "f8"), {"dtype": "f4", "casting": "same_kind"}),
    "objects": (lambda size: values(size, object), {"dtype": "f4", "casting": "unsafe"}),
}
VIEWS = {
    "windows": lambda image: sliding_window_view(image, (15, 15)),
    "reversed": lambda image: sliding_window_view(image[::-1].T, (15, 15))[:, ::-1, ::-1],
    "strided": lambda image: sliding_window_view(image, (29, 29))[::3, ::3, ::2, ::2],
    "cropped": lambda image: sliding_window_view(image[5:, 10:-10:2], (15, 15)),
    "broadcast": lambda image: np.broadcast_to(image[:, :, None, None], (100, 100, 15, 15)),
}


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("reason", REASONS)
def test_a_view_is_copied_at_the_size_that_it_spans(reason, view):
    make, keywords = REASONS[reason]
    windows, kernel = VIEWS[view](make(100)), values(15, np.float32)
    result, peak = with_peak(lambda: einsum("yxij,ij", windows, kernel, **keywords))
    assert peak < 300_000
    assert_array_equal(result, np.einsum("yxij,ij", windows.astype(result.dtype), kernel))


@pytest.mark.parametrize("seed", range(5))
def test_any_strides_survive_the_copy(seed):
    rng = np.random.default_rng(seed)
    memory = np.arange(4000, dtype=">i4")
    for _ in range(40):
        rank = rng.integers(1, 5)
        strides = 4 * rng.choice([0, 1, 2, 3, 5, 6, 30, 31], rank) * rng.choice([1, 1, -1], rank)
        view = as_strided(memory[2000:], rng.integers(1, 8, rank), strides)
        assert_array_equal(einsum("...", view), view)
        assert_array_equal(einsumc.compile("...", view)(view), view)


@pytest.mark.filterwarnings("error")
def test_cells_between_those_of_a_view_are_not_cast():
    signal = np.ones(100)
    signal[1] = np.nan
    windows = sliding_window_view(signal, 21)[::3, ::2]
    assert_array_equal(einsum("ok->o", windows, dtype=int, casting="unsafe"), 11)


@pytest.mark.parametrize("function", [einsumc.einsum_path, einsumc.compile])
@pytest.mark.parametrize("reason", REASONS)
def test_planning_copies_nothing(reason, function):
    make, keywords = REASONS[reason]
    image = make(400)
    assert with_peak(lambda: function("ij,jk", image, image.T, **keywords))[1] < 100_000


def test_a_task_takes_windows_along_at_the_size_that_they_span():
    class Pickling(ThreadPoolExecutor):
        def submit(self, *arguments):
            message = pickle.dumps(arguments)
            assert len(message) < 100_000
            return super().submit(*pickle.loads(message))

    windows = VIEWS["reversed"](values(100, np.float32))
    with Pickling(1) as pool:
        assert_array_equal(einsum("yxij->yx", windows, executor=pool), windows.sum((2, 3)))
