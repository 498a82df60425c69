"""A network that has to be sliced."""

import numpy as np

# Every pair of operands shares a label, so every path has an intermediate of size**4 or more.
INPUTS = "abc,ade,bdf,cef"
LIMIT = 4096


def operands(dtype=np.float64, size=8):
    rng = np.random.default_rng(0)
    return [rng.integers(-3, 4, (size,) * 3).astype(dtype) for _ in range(4)]
