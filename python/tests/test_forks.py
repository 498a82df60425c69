"""A child may be forked at any moment of another thread's call, and has to be able to call too."""

import os
import shutil
import subprocess
import sys

import pytest
from processes import PREAMBLE, run

from einsumc import _native

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

# Every way in, and every kind of refusal.
CALLS = """
import functools, pickle
x, one = np.ones((2, 2)), einsumc.Variable((2, 2))
class Subclass(np.ndarray): pass
def attempt(function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except (TypeError, ValueError):
        pass
def installed(call):
    with einsumc.install():
        call()
CALLS = [functools.partial(attempt, call) for call in [
    lambda: einsum("ij,jk", x, x),
    lambda: einsum("ij,jk", x, x, optimize="greedy", dtype=complex, out=x * 1j),
    lambda: einsum("ij,jk", x, x, optimize=["einsum_path", (0, -1)]),
    lambda: einsum("ij,jk", x, x, optimize=[(0, 5)]),
    lambda: einsum("ij,jk", x, x, threads="two"),
    lambda: einsum(x, [0, 1], 2.0, [], np.float32(1), [], x.view(Subclass), [1, 2]),
    lambda: einsum("i,i", [1, 2], np.ones(4, ">f4")[::2]),
    lambda: einsum("i->", np.zeros(2, "S2")),
    lambda: einsum("o+k; k => o", [1, 2], [1], params={"use_padding": np.True_}),
    lambda: einsum("i", [1], params=3),
    lambda: einsumc.dot([1], [2]),
    lambda: einsumc.tensordot(x, x, ([0], [1])),
    lambda: einsumc.tensordot(x, x, ([0], [5])),
    lambda: einsumc.dot_general(x, x, (([0], [1]), ([], []))),
    lambda: einsumc.einsum_path("ij,jk", x, x, einsum_call=True),
    lambda: pickle.loads(pickle.dumps(einsumc.compile("ij,jk", x, x)))(x, x, out=x.copy()),
    lambda: einsumc.find_path("ij", [(2, 2)]).to_json(),
    lambda: einsumc.Spec("ij,jk").factorize([1.5]),
    lambda: einsumc.Spec("ij,jk")._factorize(1),
    lambda: einsumc.Path.from_json(1),
    lambda: einsumc.value_and_vjp("ij->", [x], 1),
    lambda: einsumc.LinearOperator("ij,jk", [x, one]).adjoint(x),
    lambda: einsumc.MultilinearOperator("ij->", {"a": one}).jacobian({"a": x}).adjoint(1),
    lambda: einsumc.get_num_threads(),
    lambda: einsum(x, range(2), x, np.arange(2), out=np.zeros(()), alpha=np.float32(2), beta=1),
    lambda: einsum("ij", x, alpha=1j, order="F", dtype="c16"),
    lambda: einsum("ij", x, alpha="two"),
    lambda: installed(lambda: np.einsum("ij,jk,k", x, x.T, [1, 2], optimize=("greedy", 9))),
    lambda: installed(lambda: np.tensordot(np.einsum("ii->i", x), x, axes=(0, [np.int8(1)]))),
    lambda: installed(lambda: np.einsum("ij,j", x, 1, casting=0)),
]]
"""


def test_no_call_imports_a_module():
    program = """
        import sys
        before = set(sys.modules)
        for call in CALLS:
            call()
        print(sorted(set(sys.modules) - before))
    """
    assert run(program, PREAMBLE + CALLS) == "[]"


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("nm"), reason="needs GNU nm")
def test_no_call_fills_a_static_of_the_binding():
    listing = subprocess.check_output(["nm", "-S", "--demangle", _native.__file__], text=True)
    rows = [row for line in listing.splitlines() if len(row := line.split(None, 3)) == 4]
    symbols = [
        (name, int(at, 16), int(size, 16)) for at, size, kind, name in rows if kind in "bBdD"
    ]
    crates = "pyo3", "numpy", "einsumc_native"
    # Thread-local variables are listed too, under the name that the standard library gives them.
    statics = [s for s in symbols if s[0].lstrip("<").startswith(crates) and "VAL" not in s[0]]
    if not statics:
        pytest.skip("the library has no symbols")
    [anchor] = [int(at, 16) for at, _, _, name in rows if name == "PyInit__native"]
    program = f"""
        import ctypes
        library = ctypes.CDLL(einsumc._native.__file__)
        base = ctypes.cast(library.PyInit__native, ctypes.c_void_p).value - {anchor}
        def read():
            return {{(name, at, ctypes.string_at(base + at, size)) for name, at, size in {statics}}}
        before = read()
        for call in CALLS:
            call()
        print(sorted(name for name, _, _ in read() - before))
    """
    assert run(program, PREAMBLE + CALLS) == "[]"


def test_a_child_forked_during_a_first_call_can_call_too():
    program = """
        import os, signal, sys, threading
        def forked(work):
            if (child := os.fork()) == 0:
                work()
                os._exit(0)
            return os.waitpid(child, 0)[1]
        def race(call):
            def in_child():
                signal.alarm(20)
                call()
            sys.setswitchinterval(1e-5)
            thread = threading.Thread(target=call)
            thread.start()
            os._exit(forked(in_child) != 0)
        print([n for n, call in enumerate(CALLS * 2) if forked(lambda: race(call))])
    """
    assert run(program, PREAMBLE + CALLS) == "[]"


def test_a_forked_child_has_threads_of_its_own():
    program = """
        import multiprocessing
        def product(size):
            ones = np.ones((size, size))
            return einsum("ij,jk->ik", ones, ones, threads=2)[0, 0]
        product(400)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(*pool.map(product, [400, 401]), product(402))
    """
    assert run(program) == "400.0 401.0 402.0"
