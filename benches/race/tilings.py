#!/usr/bin/env python3
"""Times some dozens of tilings of each case, to judge the cost model and the measured tier.

Each figure is a time divided by that of the best tiling found: `model` for the model's choice,
`few` and `many` for what the measured tier keeps after its first and its second contest, and
`rescued` for the latter when the model describes another processor. Only the costly nests count.
They run on zeros, on one thread.
"""

from __future__ import annotations

import argparse
import json
import math
import re
import statistics
from pathlib import Path

import ml_dtypes  # noqa: F401 (it gives NumPy the name bfloat16)
import numpy as np
from race import DTYPES, WORKLOADS, Case

import einsumc

# The tilings that a contest tries, and whether the model is misinformed.
CONTESTS = {"few": (12, False), "many": (36, False), "rescued": (36, True)}
SURVEYS = 3
SUITES = ("gemm", "everyday", "conv", "shuffled")

# A nest's loop IR, and its estimated and measured seconds.
Tiling = tuple[str, float, float]


def plan_of(case: Case) -> einsumc.Plan:
    """Compiles for row-major operands, without allocating them."""
    one = np.zeros(1, DTYPES[case["dtype"]])
    operands = [
        np.lib.stride_tricks.as_strided(
            one, shape, [one.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        )
        for shape in case["shapes"]
    ]
    return einsumc.compile(case["spec"], *operands, optimize=case.get("path", True), threads=1)


def survey(plan: einsumc.Plan, most: int) -> list[list[Tiling]]:
    """Each tiling's least time in several surveys, since a disturbance may last for much of one."""
    surveys = [plan._survey(most, False) for _ in range(SURVEYS)]
    return [
        [min(repeats, key=lambda tiling: tiling[2]) for repeats in zip(*nest, strict=True)]
        for nest in zip(*surveys, strict=True)
    ]


def seconds_of_winner(trials: list[Tiling], surveyed: list[Tiling]) -> float:
    """It counts with its time in the same nest's survey, so a lucky trial does not flatter it."""
    winner, _, in_trial = min(trials, key=lambda tiling: tiling[2])
    return next((seconds for text, _, seconds in surveyed if text == winner), in_trial)


def ratios(plan: einsumc.Plan, nests: list[list[Tiling]]) -> list[float]:
    totals = [sum(tilings[0][2] for tilings in nests)]
    for contest in CONTESTS.values():
        pairs = zip(plan._survey(*contest), nests, strict=True)
        totals.append(sum(seconds_of_winner(trials, surveyed) for trials, surveyed in pairs))
    best = sum(min(seconds for *_, seconds in tilings) for tilings in nests)
    return [total / best for total in totals]


def show(name: str, figures: list[float]) -> None:
    named = zip(["model", *CONTESTS], figures, strict=True)
    print(f"{name:36}", *(f" {title} {figure:.2f}" for title, figure in named), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("suites", nargs="*", default=SUITES, help="names, or files of cases")
    parser.add_argument("--match", default="", help="only cases whose name matches this pattern")
    parser.add_argument("--tilings", type=int, default=48, help="the most to time for each nest")
    parser.add_argument("--flops", type=float, default=2e9, help="leave out cases with more")
    parser.add_argument("--json", type=Path, help="write every tiling and its times here")
    options = parser.parse_args()

    rows, surveys = [], {}
    for suite in options.suites:
        file = Path(suite) if suite.endswith(".jsonl") else WORKLOADS / f"{suite}.jsonl"
        for line in file.read_text().splitlines():
            case: Case = json.loads(line)
            if not re.search(options.match, case["name"]):
                continue
            plan = plan_of(case)
            if plan.flops <= options.flops and (nests := survey(plan, options.tilings)):
                surveys[case["name"]] = nests
                rows.append(ratios(plan, nests))
                show(case["name"], rows[-1])
    means = [statistics.geometric_mean(column) for column in zip(*rows, strict=True)]
    if means:
        show(f"geometric mean of {len(rows)}", means)
    if options.json:
        options.json.write_text(json.dumps(surveys))


if __name__ == "__main__":
    main()
