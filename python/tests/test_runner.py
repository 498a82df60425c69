"""`python -m einsumc`."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys
from numpy import einsum, ones, tensordot
import beside
for _ in range(3):
    einsum("ij,jk->ik", ones((40, 40)), ones((40, 40)))
einsum(ones(2, object), [0], [])
assert einsum(ones(2), iter([0]), []) == tensordot(ones(2), [1, 1], iter([0, 0])) == 2
tensordot(ones((2, 3)), ones(3), axes=1)
print(__name__, "einsumc" in repr(einsum), sys.argv[1:])
sys.exit(3)
"""


def run(directory, *arguments):
    command = [sys.executable, "-m", "einsumc", *arguments]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True, timeout=120)


@pytest.fixture
def directory(tmp_path):
    (tmp_path / "project").mkdir()
    (tmp_path / "project/program.py").write_text(PROGRAM)
    (tmp_path / "project/beside.py").touch()
    return tmp_path


@pytest.mark.parametrize(
    ("start", "program"), [(".", ["project/program.py"]), ("project", ["-m", "program"])]
)
def test_a_program_keeps_its_arguments_its_imports_and_its_status(directory, start, program):
    done = run(directory / start, *program, "--report", "--", "-m", "x")
    assert done.stdout == "__main__ True ['--report', '--', '-m', 'x']\n"
    assert (done.returncode, done.stderr) == (3, "")


@pytest.mark.parametrize("script", ["__main__.py", "."])
def test_a_script_sees_what_python_would_show_it(tmp_path, script):
    (tmp_path / "__main__.py").write_text(
        "import os, pickle, sys\n"
        "class Own: pass\n"
        "print(os.path.isabs(__file__), os.path.realpath(sys.path[0]), len(pickle.dumps(Own)))\n"
    )
    expected = subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)
    assert run(tmp_path, script).stdout == expected


def test_a_script_stays_the_main_module_until_the_process_ends(tmp_path):
    (tmp_path / "late.py").write_text(
        "import atexit, sys\n"
        "atexit.register(lambda: print(vars(sys.modules['__main__']) is globals(), sys.argv))\n"
    )
    assert run(tmp_path, "late.py").stdout == "True ['late.py']\n"


def test_the_report(directory):
    done = run(directory, "--report", "project/program.py")
    total, _, *rows = done.stderr.splitlines()
    assert done.returncode == 3 and total.startswith("einsumc: 7 calls of 5 specs")
    seconds = [float(row.split()[0]) for row in rows]
    assert seconds == sorted(seconds, reverse=True)
    assert {" ".join(row.split()[2:]) for row in rows} == {
        "3 0 einsum ij,jk->ik",
        "1 1 einsum [0]->[]",
        "1 1 einsum ?",
        "1 1 tensordot ?",
        "1 0 tensordot ab,b->a",
    }


@pytest.mark.parametrize(
    ("arguments", "words"),
    [([], "required"), (["none.py"], "none.py"), (["-m", "no.ne"], "no.ne"), (["-x", "."], "-x")],
)
def test_bad_usage(tmp_path, arguments, words):
    done = run(tmp_path, *arguments)
    assert done.returncode == 2 and words in done.stderr.splitlines()[-1]
