"""NumPy's own einsum tests, with our functions in place of NumPy's."""

import numpy as np
import pytest
from numpy._core.tests import test_einsum as numpy_tests

import einsumc

OWN_PATHS = "our own paths and report"
MISSING_TYPES = "no object or long double arithmetic"

# What we do differently on purpose. docs/python.md has the same list.
DIFFERENCES = {
    "test_einsum_views": "results are fresh arrays, never views",
    "test_output_order": "order='K' gives C order",
    "test_subscript_range": "integer labels go past 51",
    "test_einsum_object_errors": MISSING_TYPES,
    "test_einsum_sums_object": MISSING_TYPES,
    "test_object_loop": MISSING_TYPES,
    "test_einsum_sums_longdouble": MISSING_TYPES,
    "test_einsum_sums_clongdouble": MISSING_TYPES,
    "test_einsum_sorting_behavior": OWN_PATHS,
    "test_memory_contraints": OWN_PATHS,
    "test_long_paths": OWN_PATHS,
    "test_edge_paths": OWN_PATHS,
    "test_path_type_input": OWN_PATHS,
}


@pytest.fixture(autouse=True)
def in_place_of_numpy(monkeypatch):
    monkeypatch.setattr(np, "einsum", einsumc.einsum)
    monkeypatch.setattr(np, "einsum_path", einsumc.einsum_path)


def without_differences(suite):
    return type(suite.__name__, (suite,), dict.fromkeys(DIFFERENCES))


class TestEinsum(without_differences(numpy_tests.TestEinsum)):
    @pytest.mark.parametrize("optimize", [True, False])
    @pytest.mark.parametrize("function", [einsumc.einsum, einsumc.einsum_path])
    def test_einsum_errors(self, optimize, function):
        def with_repeated_result_label_refused(*arguments, **keywords):
            if arguments[:1] == ("ij->jij",):
                raise ValueError("here NumPy refuses what we take as writing a diagonal")
            return function(*arguments, **keywords)

        super().test_einsum_errors(optimize, with_repeated_result_label_refused)

    @pytest.mark.parametrize("code", "efdFDbBhHiIlLqQ")
    def test_different_paths(self, code):
        super().test_different_paths(code)


TestEinsumPath = without_differences(numpy_tests.TestEinsumPath)

globals().update(
    (name, test)
    for name, test in vars(numpy_tests).items()
    if name.startswith("test_") and name not in DIFFERENCES
)
