"""Life among threads, signals and child processes."""

import os
import subprocess
import sys
import textwrap

import pytest


def run(program, **environment):
    """What a fresh interpreter prints. A hang fails the test, by the timeout."""
    preamble = "import numpy as np, einsumc; from einsumc import einsum\n"
    command = [sys.executable, "-c", preamble + textwrap.dedent(program)]
    environment = os.environ | environment
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(
    "endless",
    [
        "einsum('ij,ij->', windows, windows)",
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


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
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


@pytest.mark.parametrize("variable", ["EINSUMC_ISA", "EINSUMC_THREADS"])
def test_a_bad_default_in_the_environment_is_an_error(variable):
    program = """
        try:
            einsum("i->", [1])
        except ValueError as error:
            print(error)
    """
    assert f"{variable} is 'many'" in run(program, **{variable: "many"})
