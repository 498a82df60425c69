"""Programs in fresh interpreters."""

import os
import subprocess
import sys
import textwrap

PREAMBLE = "import numpy as np, einsumc; from einsumc import einsum\n"


def run(program, preamble=PREAMBLE, **environment):
    """What the program prints. A hang fails the test, by the timeout. `None` unsets a variable."""
    command = [sys.executable, "-c", preamble + textwrap.dedent(program)]
    environment = {
        key: text for key, text in (os.environ | environment).items() if text is not None
    }
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
