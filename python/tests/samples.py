"""The calls behind the plans in `pickles/`, which between them use every option.

Run as a script, it saves those that have no file yet. A saved file never changes.
"""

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
}


def plan(name):
    spec, operands, options = CALLS[name]
    return einsumc.compile(spec, *operands, **options)


if __name__ == "__main__":
    for name in CALLS:
        file = Path(__file__).with_name("pickles") / f"{name}-v1.pickle"
        if not file.exists():
            file.write_bytes(pickle.dumps(plan(name), protocol=0))
