"""Large results take over the memory of earlier ones, and are ordinary arrays all the same."""

import os

import numpy as np
import pytest
from numpy._core.multiarray import get_handler_name
from numpy.testing import assert_array_equal
from processes import run

import einsumc

COLUMN = np.arange(2100.0)


def outer(scale):
    return einsumc.einsum("i,j->ij", COLUMN, np.full(2100, scale))


def test_memory_is_reused_only_once_no_view_is_left():
    einsumc.clear_cache()
    first = outer(1.0)
    address, view = first.ctypes.data, first[:, 5]
    del first
    second = outer(2.0)
    assert second.ctypes.data != address
    assert_array_equal(view, COLUMN)
    del view
    third = outer(3.0)
    assert third.ctypes.data == address
    assert_array_equal(third[:, -1], 3 * COLUMN)
    assert_array_equal(second[:, -1], 2 * COLUMN)


def test_a_large_result_owns_its_data_and_can_be_resized():
    result = outer(1.0)
    assert result.base is None and result.flags.owndata and result.flags.c_contiguous
    result.resize((2200, 2100), refcheck=False)
    assert_array_equal(result[:, 7], np.pad(COLUMN, (0, 100)))
    result.resize((3, 2100), refcheck=False)
    assert_array_equal(result[:, -1], COLUMN[:3])


def test_other_arrays_keep_numpys_allocator():
    assert get_handler_name(outer(1.0)) == "einsumc"
    with pytest.raises(MemoryError):
        einsumc.einsum("i,j->ij", *[np.broadcast_to(1.0, 2**25)] * 2)
    assert get_handler_name() == get_handler_name(np.empty(3)) == "default_allocator"


@pytest.mark.skipif(not os.path.exists("/proc/self/statm"), reason="needs /proc")
def test_what_is_kept_is_bounded_and_clear_cache_frees_it():
    program = """
        import os
        def resident():
            return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGESIZE") >> 20
        before = resident()
        results = [einsum("i,j->ij", np.ones(3000), np.ones(3000)) for _ in range(7)]
        del results
        kept = resident() - before
        einsumc.clear_cache()
        print(150 < kept < 300, resident() - before < 40)
    """
    assert run(program) == "True True"
