"""Equations through the Python package. The library's own tests try random programs."""

import numpy as np
import pytest

import einsumc

LAYER = """
    h[b,o,f] = x[b, 2*o<+k, c] * w[k,c,f] + bias[f]
    loss[] = 0.5 * h[b,o,f] * h[b,o,f]
"""


@pytest.fixture
def arrays():
    rng = np.random.default_rng(0)
    shapes = {"x": (2, 9, 3), "w": (3, 3, 4), "bias": (4,)}
    return {name: rng.integers(-3, 4, shape).astype(float) for name, shape in shapes.items()}


def hidden(x, w, bias):
    windows = np.lib.stride_tricks.sliding_window_view(x, 3, axis=1)[:, ::2]
    return np.einsum("bock,kcf->bof", windows, w) + bias


def test_results_are_fresh_arrays_or_scalars_in_the_order_asked_for(arrays):
    results = einsumc.evaluate(LAYER, arrays | {"unread": object()})
    assert list(results) == ["h", "loss"]
    np.testing.assert_array_equal(results["h"], hidden(**arrays))
    assert results["h"].flags.c_contiguous and results["h"].flags.owndata
    assert type(results["loss"]) is np.float64
    assert results["loss"] == (results["h"] ** 2).sum() / 2
    assert list(einsumc.evaluate(LAYER, arrays, ["loss", "h"])) == ["loss", "h"]
    assert einsumc.evaluate(LAYER, arrays, "loss") == {"loss": results["loss"]}


def test_a_second_call_is_found_in_the_cache(arrays):
    einsumc.evaluate(LAYER, arrays)
    before = einsumc.cache_stats()
    einsumc.evaluate(LAYER, dict(reversed(arrays.items())))
    after = einsumc.cache_stats()
    assert (after["hits"], after["misses"]) == (before["hits"] + 1, before["misses"])


@pytest.mark.parametrize(
    ("factor", "dtype", "expected"),
    [
        ("2", "i1", "i1"),
        ("0.5", "i1", "f8"),
        ("0.5", "f2", "f2"),
        ("1j", "f4", "c8"),
        ("-1", "?", "i8"),
        ("1", ">f4", "f4"),
    ],
)
def test_a_number_widens_the_type_as_in_numpy(factor, dtype, expected):
    x = np.array([1, 0, 1], dtype)
    y = einsumc.evaluate(f"y[i] = {factor} * x[i]", {"x": x})["y"]
    assert y.dtype == expected == (eval(factor) * x).dtype
    np.testing.assert_array_equal(y, eval(factor) * x)


def test_compiled_equations_take_other_strides_but_no_other_shapes(arrays):
    layer = einsumc.Equations(LAYER, arrays, ["h"])
    assert layer.ir.startswith("einsumc-ir 2") and layer.flops > 0
    for x in arrays["x"], np.asfortranarray(arrays["x"]):
        np.testing.assert_array_equal(layer(arrays | {"x": x})["h"], hidden(**arrays))
    with pytest.raises(ValueError, match="'bias' has shape"):
        layer(arrays | {"bias": np.ones(5)})
    with pytest.raises(ValueError, match="'w' is not assigned"):
        layer({"x": arrays["x"], "bias": arrays["bias"]})


def test_gradients_keep_their_inputs_types(arrays):
    arrays["bias"] = arrays["bias"].astype("f4")
    gradients = einsumc.evaluate_vjp(LAYER, arrays, {"loss": 2}, ["bias"])
    assert list(gradients) == ["bias"] and gradients["bias"].dtype == "f4"
    np.testing.assert_array_equal(gradients["bias"], 2 * hidden(**arrays).sum((0, 1)))


def test_errors_name_their_place_or_their_array(arrays):
    with pytest.raises(ValueError, match="line 2, column 50: label 'f' has size 4 in 'w' but 3"):
        einsumc.evaluate(LAYER, arrays | {"bias": np.ones(3)})
    with pytest.raises(TypeError, match="'bias'"):
        einsumc.evaluate(LAYER, arrays | {"bias": ["a"]})
    with pytest.raises(TypeError, match="must map names"):
        einsumc.evaluate(LAYER, list(arrays.values()))
