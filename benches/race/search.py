#!/usr/bin/env python3
"""Times `auto`'s search, compilation and run together against one run on a published path."""

import argparse
import functools
import json
import statistics
import time
from pathlib import Path

import race

import einsumc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="JSON Lines whose cases have a path")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--least", type=float, default=0.1, help="skip runs of fewer seconds")
    options = parser.parse_args()
    ratios = []
    for case in map(json.loads, options.file.read_text().splitlines()):
        arrays = race.make_arrays(case)
        plan = functools.partial(einsumc.compile, case["spec"], *arrays, threads=options.threads)
        run = functools.partial(plan(optimize=case["path"]), *arrays)
        published = min(race.best_time(run, 0.1) for _ in range(2))
        if published < options.least:
            continue
        start = time.perf_counter()
        plan()(*arrays)
        own = time.perf_counter() - start
        ratios.append(own / published)
        print(f"{case['name']:40} {published:7.3f} s published, {own:7.3f} s with auto")
    print(f"auto over published: x{statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
