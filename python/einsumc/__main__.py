"""`python -m einsumc script.py`: runs a program with einsumc in place of NumPy's functions."""

import argparse
import atexit
import importlib.util
import os
import pkgutil
import runpy
import sys
from types import ModuleType

from . import _report
from ._install import Replacement, install_as


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m einsumc",
        usage="%(prog)s [--report] (script | -m module) [argument ...]",
        description="Runs a program with einsumc in place of numpy.einsum and numpy.tensordot.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--report", action="store_true", help="end with a table of the costliest specs, on stderr"
    )
    parser.add_argument("-m", action="store_true", help="run a module, as `python -m` does")
    parser.add_argument("program", metavar="script", help="a file or a directory; a name with -m")
    # All that follows the program's name is the program's, even if it looks like an option of ours.
    given = sys.argv[1:]
    end = next((at for at, word in enumerate(given) if not word.startswith("-")), len(given))
    options = parser.parse_args(given[: end + 1])
    sys.argv = given[end:]

    # Looking for a module imports its package, which has to find the replacements in force.
    install_as(_report.TimedReplacement if options.report else Replacement)
    if options.m and not _is_module(options.program):
        parser.error(f"no module named '{options.program}'")
    if not options.m and not os.path.exists(options.program):
        parser.error(f"cannot open '{options.program}': no such file or directory")
    if options.report:
        atexit.register(_print_report, os.getpid())
    if options.m:
        runpy.run_module(options.program, run_name="__main__", alter_sys=True)
    else:
        _run_script(os.path.abspath(options.program))


def _run_script(path: str) -> None:
    is_source = pkgutil.get_importer(path) is None and not path.endswith(".pyc")
    # As in Python, the script's directory takes the place of the current one.
    if not getattr(sys.flags, "safe_path", sys.flags.isolated):
        sys.path[0] = path if os.path.isdir(path) else os.path.dirname(os.path.realpath(path))
    if not is_source:
        runpy.run_path(path, run_name="__main__")
        return
    # `runpy` would take the module away again, before the script's threads and exit handlers end.
    script = sys.modules["__main__"] = ModuleType("__main__")
    script.__file__ = path
    with open(path, "rb") as source:
        code = compile(source.read(), path, "exec", dont_inherit=True)
    exec(code, vars(script))


def _is_module(name: str) -> bool:
    try:
        return not name.startswith(".") and importlib.util.find_spec(name) is not None
    except ModuleNotFoundError as error:
        # A package that is found, and fails to import something else, is the program's fault.
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        return False


def _print_report(process: int) -> None:
    # A forked child runs these handlers too.
    if os.getpid() == process:
        sys.stdout.flush()
        print(_report.table(), file=sys.stderr)


if __name__ == "__main__":
    main()
