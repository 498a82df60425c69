"""The same cores for every library, and none of the handicaps that a machine may give one."""

import os
from pathlib import Path


def pin(threads: int) -> None:
    """Call this before NumPy is loaded, since BLAS counts the cores as it loads."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:threads])
    for handicap in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(handicap, None)
    # TBLIS drops to generic kernels, five times slower, on a processor that it does not recognise.
    flags = Path("/proc/cpuinfo").read_text()
    if "avx2" in flags:
        os.environ.setdefault("BLIS_ARCH_TYPE", "skx" if "avx512vl" in flags else "haswell")
