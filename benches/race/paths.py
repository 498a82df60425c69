#!/usr/bin/env python3
"""Compares the contraction orders that einsumc and its peers find for large networks.

Cost is log2 of the multiply-adds, recomputed here from the returned path. The peers are cotengrust
and omeco. A case may record their figures as `"peers": {name: [cost, seconds]}`, which is what
`--peers` prints; where it does not, they are measured.
"""

import argparse
import collections
import json
import math
import multiprocessing
import re
import statistics
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypedDict, cast

# For each step, the positions of the operands that it contracts.
Steps = Sequence[Sequence[int]]


class Network(TypedDict):
    """What a path finder reads of a case."""

    spec: str
    shapes: list[list[int]]


def parts(case: Network) -> tuple[list[str], str, dict[str, int]]:
    inputs, output = case["spec"].split("->")
    terms = inputs.split(",")
    return (
        terms,
        output,
        {
            label: n
            for term, shape in zip(terms, case["shapes"], strict=True)
            for label, n in zip(term, shape, strict=True)
        },
    )


def log2_madds(case: Network, path: Steps) -> float:
    terms, output, sizes = parts(case)
    live = [set(term) for term in terms]
    uses = collections.Counter(label for term in [*live, set(output)] for label in term)
    total = 0
    for step in path:
        taken = [live.pop(p) for p in sorted(step, reverse=True)]
        labels = set().union(*taken)
        total += math.prod(sizes[label] for label in labels)
        uses.subtract(label for term in taken for label in term)
        live.append({label for label in labels if uses[label]})
        uses.update(live[-1])
    if len(live) != 1:
        raise ValueError("the path leaves operands uncontracted")
    return math.log2(total)


def einsumc(case: Network, seconds: float) -> Steps:
    import einsumc

    return einsumc.find_path(
        case["spec"], case["shapes"], optimize="anneal", minimize="flops", seconds=seconds, seed=0
    ).path


def cotengrust(case: Network, seconds: float) -> Steps:
    import cotengra

    terms, output, sizes = parts(case)
    search = cotengra.RandomGreedyOptimizer(max_repeats=16, parallel=False, seed=0)
    deadline = time.perf_counter() + seconds
    while time.perf_counter() < deadline:
        tree = search.search([tuple(t) for t in terms], tuple(output), sizes)
    return cast(Steps, tree.subtree_reconfigure(minimize="flops").get_path())


def omeco(case: Network, seconds: float) -> Steps:
    """Anneals twice as slowly each time until about the budget is spent, and keeps the best."""
    start = time.perf_counter()
    paths: list[Steps] = []
    while time.perf_counter() - start < seconds * 0.7:
        paths.append(_omeco_once(case, 50 << len(paths)))
    return min(paths, key=lambda path: log2_madds(case, path))


def _omeco_once(case: Network, sweeps: int) -> Steps:
    import omeco

    terms, output, sizes = parts(case)
    score = omeco.ScoreFunction(tc_weight=1.0, sc_weight=0.0)
    tree = omeco.optimize_code(
        [list(map(ord, t)) for t in terms],
        list(map(ord, output)),
        {ord(label): n for label, n in sizes.items()},
        omeco.TreeSA(ntrials=2, niters=sweeps, score=score),
    )
    live = list(range(len(terms)))
    path: list[list[int]] = []

    def visit(node: dict[str, Any]) -> int:
        if "tensor_index" in node:
            return cast(int, node["tensor_index"])
        children = [visit(child) for child in node["args"]]
        path.append([live.index(child) for child in children])
        for child in children:
            live.remove(child)
        live.append(len(terms) + len(path))
        return live[-1]

    visit(tree.to_dict())
    return path


def measure(
    finder: Callable[[Network, float], Steps], case: Network, seconds: float
) -> tuple[float, float]:
    start = time.perf_counter()
    path = finder(case, seconds)
    elapsed = time.perf_counter() - start
    return round(log2_madds(case, path), 2), round(elapsed, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--match", default="")
    parser.add_argument("file", type=Path, help="JSON Lines of name, spec and shapes")
    parser.add_argument("--peers", action="store_true")
    options = parser.parse_args()
    gaps = []
    for case in map(json.loads, options.file.read_text().splitlines()):
        if not re.search(options.match, case["name"]):
            continue
        found = {}
        peers = [cotengrust, omeco] if options.peers or "peers" not in case else []
        for finder in peers if options.peers else [einsumc, *peers]:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                try:
                    found[finder.__name__] = pool.apply_async(
                        measure, (finder, case, options.seconds)
                    ).get(options.seconds + 50)
                except multiprocessing.TimeoutError:
                    found[finder.__name__] = (math.inf, math.inf)
        if options.peers:
            print(json.dumps({"name": case["name"], "peers": found}), flush=True)
            continue
        cost, elapsed = found.pop("einsumc")
        peer = min(cost for cost, _ in (found or case["peers"]).values())
        gaps.append(cost - peer)
        print(
            f"{case['name']:34} {cost:7.2f} in {elapsed:5.1f} s   best peer {peer:7.2f}"
            f"   published {case.get('published', '-')}",
            flush=True,
        )
    if gaps:
        print(
            f"paths: log2 cost minus the best peer's: "
            f"mean {statistics.mean(gaps):+.2f}, worst {max(gaps):+.2f}"
        )


if __name__ == "__main__":
    main()
