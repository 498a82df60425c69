#!/usr/bin/env python3
"""What `strip_exponent` costs: a workload's cases with and without it, in turns, on one core."""

import argparse
import json
import math
import statistics
from functools import partial
from pathlib import Path

import machine

machine.pin(1)

import numpy as np  # noqa: E402
from race import Case, best_time, make_arrays  # noqa: E402

import einsumc  # noqa: E402

ROUNDS = 3


def cost(case: Case) -> float:
    """The time with the exponent stripped, as a multiple of that without."""
    arrays, path = make_arrays(case), case.get("path", True)
    compile_plan = partial(einsumc.compile, case["spec"], *arrays, optimize=path)
    plain, stripping = compile_plan(), compile_plan(strip_exponent=True)
    mantissa, exponent = stripping(*arrays)
    assert np.allclose(mantissa * 10**exponent, plain(*arrays), rtol=1e-4, atol=0)
    best = {plain: math.inf, stripping: math.inf}
    for plan in [plain, stripping] * ROUNDS:
        best[plan] = min(best[plan], best_time(partial(plan, *arrays), 0.1))
    ratio = best[stripping] / best[plain]
    print(f"{case['name']:40} {best[plain] * 1e3:10.3f} ms  x{ratio:.2f}")
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", type=Path, help="a JSON Lines file, as for race.py")
    lines = parser.parse_args().workload.read_text().splitlines()
    print(f"geometric mean x{statistics.geometric_mean(map(cost, map(json.loads, lines))):.2f}")


if __name__ == "__main__":
    main()
