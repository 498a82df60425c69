"""Life among threads, signals and limits."""

import os
import platform
import sys

import pytest
from processes import run

import einsumc


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(
    "endless",
    [
        "einsum('ij,ij->', windows, windows)",
        "einsumc.jvp('ij,ij->', [windows, windows], [windows, None])",
        "einsumc.find_path(lattice, [(2,) * 4] * 400, 'anneal', seconds=3600)",
    ],
)
def test_another_thread_runs_meanwhile_and_can_interrupt(endless):
    program = f"""
        import os, signal, threading
        windows = np.lib.stride_tricks.sliding_window_view(np.ones(2 * 10**7), 10**7)
        lattice = ",".join(
            str([n, (n + 1) % 400, 400 + n, 400 + (n + 20) % 400]) for n in range(400)
        )
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
        try:
            {endless}
        except KeyboardInterrupt:
            print(einsum("i,i", [1, 2], [3, 4]))
    """
    assert run(program) == "11"


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_NPROC")
def test_a_long_call_runs_where_threads_are_refused():
    program = """
        import os, resource, threading
        ones = np.ones((1500, 1500))
        plan = einsumc.compile("ij,jk", ones, ones)
        resource.setrlimit(resource.RLIMIT_NPROC, (1, 1))
        if os.getuid() == 0:
            os.setuid(65534)  # The limit does not bind root.
        try:
            threading.Thread().start()
        except RuntimeError:
            print(einsum("ij,jk", ones, ones).min(), plan(ones, ones).max())
        else:
            print("not refused")
    """
    printed = run(program)
    if printed == "not refused":
        pytest.skip("this system does not enforce the limit")
    assert printed == "1500.0 1500.0"


def test_a_thread_with_a_small_stack():
    program = """
        import threading
        ones = np.ones((300, 300))
        def work():
            print(einsum("ij,jk", ones, ones)[0, 0], einsumc.tensordot(ones, ones[0], 1)[0])
            print(einsum("ij,jk,kl->", ones, ones, ones.astype(">f4"), optimize="optimal"))
            print(einsumc.compile("ij->", ones)(ones))
            print(einsumc.vjp("ij,ij", [ones, ones], 2)[0][0, 0])
        try:
            threading.stack_size(80 << 10)
        except ValueError:
            threading.stack_size(128 << 10)
        threading.Thread(target=work).start()
    """
    assert run(program).split() == ["300.0", "300.0", "8100000000.0", "90000.0", "2.0"]


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"),
    reason="sets the SSE control register",
)
def test_every_thread_computes_in_the_callers_floating_point_mode():
    program = """
        import contextlib, ctypes
        libm = ctypes.CDLL("libm.so.6")
        @contextlib.contextmanager
        def flushing_subnormals():
            saved = (ctypes.c_uint32 * 8)()
            libm.fegetenv(saved)
            libm.fesetenv((ctypes.c_uint32 * 8)(*saved[:7], saved[7] | 0x8040))
            yield
            libm.fesetenv(saved)
        x, eye = np.full((600, 600), 1e-40, "f4"), np.eye(600, dtype="f4")
        for mode in [flushing_subnormals, contextlib.nullcontext] * 2:
            with mode():
                result = einsum("ij,jk", x, eye, threads=2)
            print(np.count_nonzero(result))
    """
    assert run(program).split() == ["0", "360000"] * 2


@pytest.mark.parametrize(
    ("ours", "openmp", "threads"), [(None, "1", 1), (None, "5", 5), ("3", "1", 3)]
)
def test_the_environment_sets_the_threads(ours, openmp, threads):
    program = "print(einsumc.get_num_threads())"
    assert run(program, EINSUMC_THREADS=ours, OMP_NUM_THREADS=openmp) == str(threads)


@pytest.mark.parametrize(("n", "error"), [(0, ValueError), (-1, ValueError), (1.5, TypeError)])
def test_a_bad_number_of_threads(n, error):
    with pytest.raises(error, match="threads"):
        einsumc.set_num_threads(n)


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
@pytest.mark.parametrize("modules", ["einsumc, threadpoolctl", "threadpoolctl, einsumc"])
def test_threadpoolctl_reaches_us_whichever_is_imported_first(modules):
    program = """
        import os
        einsumc.set_num_threads(np.int8(3))
        ones = np.ones((300, 300))
        def threads_started():
            before = len(os.listdir("/proc/self/task"))
            einsumc.einsum("ij,jk", ones, ones)
            return len(os.listdir("/proc/self/task")) > before
        for api in None, "blas":
            with threadpoolctl.threadpool_limits(1, api):
                print(einsumc.get_num_threads(), threads_started())
        print(einsumc.get_num_threads(), threads_started())
        print([entry["internal_api"] for entry in threadpoolctl.threadpool_info()].count("einsumc"))
        print(type(threadpoolctl.__loader__).__name__)
    """
    printed = run(program, f"import numpy as np, {modules}\n").splitlines()
    assert printed == ["1 False", "1 False", "3 True", "1", "SourceFileLoader"]


def test_importing_the_package_imports_no_optional_library():
    program = "import sys; print({'threadpoolctl', 'distributed', 'ml_dtypes'} & set(sys.modules))"
    assert run(program) == "set()"


@pytest.mark.parametrize("variable", ["EINSUMC_ISA", "EINSUMC_THREADS"])
def test_a_bad_default_in_the_environment_is_an_error(variable):
    program = """
        try:
            einsum("i->", [1])
        except ValueError as error:
            print(error)
    """
    assert f"{variable} is 'many'" in run(program, **{variable: "many"})
