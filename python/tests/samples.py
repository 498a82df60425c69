"""What is saved in `pickles/`. Between them, the plans use every option.

Run as a script, it saves those that have no file yet. A saved file never changes.
"""

import functools
import pickle
from pathlib import Path

import networks
import numpy as np
from ml_dtypes import bfloat16

import einsumc


def iota(*shape, dtype=np.float64):
    return np.arange(np.prod(shape)).astype(dtype).reshape(shape)


CALLS = {
    "chain": ("ij,jk,kl->il", [iota(9, 2), iota(2, 9), iota(9, 3)], {}),
    "sliced": (
        networks.INPUTS,
        networks.operands(),
        {"memory_limit": float(networks.LIMIT), "threads": np.int64(2)},
    ),
    "pooling": (
        np.str_("..a.. | ..b.., s*o+k => ..b.., o"),
        [iota(2, 3, 6, dtype=np.int16)[:, ::-1]],
        {
            "params": {"s": np.uint8(2), "use_padding": np.True_},
            "sizes": {np.str_("k"): np.int64(3)},
            "rows": {"a": 1},
            "semiring": "max-plus",
            "dtype": np.int32,
            "order": "F",
        },
    ),
    "narrow": (
        "ij,j->i",
        [iota(2, 3, dtype=bfloat16), iota(3)],
        {"preferred_element_type": "float32", "casting": "same_kind", "precision": "highest"},
    ),
    "logarithms": ("ij,j->i", [iota(2, 3), iota(3)], {"semiring": "log-sum-exp"}),
}


def plan(name):
    spec, operands, options = CALLS[name]
    return einsumc.compile(spec, *operands, **options)


LAYER = """
    h[o,f] = x[s*o<+k] * w[k,f] + bias[f]
    loss[] = 0.5 * h[o,f] * h[o,f]
"""
ARRAYS = {"x": iota(14)[::2], "w": iota(2, 3).T, "bias": iota(2, dtype=bfloat16)}
POINT = {"y": iota(3, dtype=np.float32), "x": iota(2, dtype=np.int8)}


def equations():
    keywords = {"params": {"s": np.int8(2)}, "optimize": "greedy", "precision": ("high", "float32")}
    keywords |= {"dtype": "f4", "casting": "same_kind"}
    return einsumc.Equations(LAYER, ARRAYS, [np.str_("loss"), "h"], **keywords)


def linear():
    operands = [iota(2, 3, dtype=bfloat16)[::-1], 1j * iota(3, 3), einsumc.Variable(3)]
    path = einsumc.find_path("ij,jk,k", [(2, 3), (3, 3), (3,)], [(0, 1), (0, 1)])
    return einsumc.LinearOperator("ij,jk,k", operands, optimize=path, threads=1)


def multilinear():
    x, y = einsumc.Variable(2), einsumc.Variable(3)
    operands = {"x": x, "m": iota(2, 3, 2, dtype=">i2"), "y": y, "scale": 3}
    keywords = {"optimize": np.array([(0, 1), (0, -1), (0, 1)]), "dtype": np.float64}
    return einsumc.MultilinearOperator("i,ijk,j,->k", operands, **keywords)


#: Each with a function that makes it, and one that uses it and lists the results.
OTHERS = {
    "equations": (equations, lambda it: [*it(ARRAYS).values()]),
    "linear": (linear, lambda it: [it.apply([1, 2, 3]), it.adjoint([1, 2])]),
    "multilinear": (multilinear, lambda it: [it.value(POINT)]),
    "jacobian": (
        lambda: multilinear().jacobian(POINT),
        lambda it: [it.apply(POINT), *it.adjoint([1, 2]).values()],
    ),
}


def stripping():
    return einsumc.compile("i,i", iota(3), iota(3), strip_exponent=True, tune=True)


def file_of(name):
    return Path(__file__).with_name("pickles") / f"{name}-v1.pickle"


if __name__ == "__main__":
    makers = {name: functools.partial(plan, name) for name in CALLS} | {"stripping": stripping}
    for name, make in (makers | {name: other[0] for name, other in OTHERS.items()}).items():
        if not file_of(name).exists():
            file_of(name).write_bytes(pickle.dumps(make(), protocol=0))
