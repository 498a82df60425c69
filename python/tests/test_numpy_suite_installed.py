"""All of NumPy's own einsum tests, under `install`."""

import numpy as np
import pytest
from numpy._core.tests import test_einsum as numpy_tests

import einsumc


@pytest.fixture(autouse=True)
def installed():
    original = np.einsum
    with einsumc.install():
        assert np.einsum is not original
        yield


globals().update(
    (name, test) for name, test in vars(numpy_tests).items() if name.startswith(("test_", "Test"))
)
