#!/usr/bin/env python3
"""Compares the contraction orders that einsumc and its peers find for large networks.

Cost is log2 of the multiply-adds, recomputed here from the returned path. The peers are cotengrust
and omeco. A case may record their figures as `"peers": {name: [cost, seconds]}`, which is what
`--peers` prints; where it does not, they are measured.

Each network then has a sliced row, under a memory limit that its best path does not fit: a 64th of
that path's peak, within 1 MiB and 12 GiB of f64. Its cost and peak are recomputed here too.
"""

import argparse
import collections
import json
import math
import multiprocessing
import re
import statistics
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypedDict, cast

# For each step, the positions of the operands that it contracts.
Steps = Sequence[Sequence[int]]

ELEMENT_BYTES = 8
LOWEST_LIMIT, HIGHEST_LIMIT = 1 << 20, 12 << 30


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


class StepCost(NamedTuple):
    """One step, in one slice."""

    madds: int
    #: The elements of all intermediates that exist during the step.
    live: int
    #: Whether its result differs from slice to slice.
    varies: bool


def step_costs(case: Network, path: Steps, sliced: Collection[str] = ()) -> Iterator[StepCost]:
    terms, output, sizes = parts(case)
    sizes |= dict.fromkeys(sliced, 1)
    # Each tensor's labels, the elements allocated for it, and whether it varies.
    live = [(set(term), 0, any(label in sliced for label in term)) for term in terms]
    uses = collections.Counter(label for term in [*terms, output] for label in set(term))
    held = 0
    for step in path:
        taken, freed, vary = zip(*(live.pop(p) for p in sorted(step, reverse=True)), strict=True)
        labels: set[str] = set().union(*taken)
        uses.subtract(label for term in taken for label in term)
        kept = {label for label in labels if uses[label]}
        uses.update(kept)
        elements = math.prod(sizes[label] for label in kept) if live else 0
        live.append((kept, elements, any(vary)))
        yield StepCost(math.prod(sizes[label] for label in labels), held + elements, any(vary))
        held += elements - sum(freed)
    if len(live) != 1:
        raise ValueError("the path leaves operands uncontracted")


def log2_madds(case: Network, path: Steps) -> float:
    return math.log2(sum(step.madds for step in step_costs(case, path)))


def sliced_row(case: Network, whole: Steps, seconds: float) -> str:
    """The search under a memory limit that the path `whole` exceeds."""
    import einsumc

    whole_bytes = ELEMENT_BYTES * max(step.live for step in step_costs(case, whole))
    limit = min(max(whole_bytes // 64, LOWEST_LIMIT), HIGHEST_LIMIT)
    if whole_bytes <= limit:
        return f"needs no slices in {limit / 2**20:,.0f} MiB"
    start = time.perf_counter()
    found = einsumc.find_path(
        case["spec"], case["shapes"], "anneal", "flops", seconds, memory_limit=limit
    )
    elapsed = time.perf_counter() - start
    steps = list(step_costs(case, found.path, set(found.sliced)))
    if ELEMENT_BYTES * max(step.live for step in steps) > limit:
        raise ValueError("the path exceeds its memory limit")
    sizes = parts(case)[2]
    slices = math.prod(sizes[label] for label in found.sliced)
    once = sum(step.madds * (slices if step.varies else 1) for step in steps)
    always = sum(step.madds for step in steps) * slices
    return (
        f"{math.log2(once):7.2f} in {elapsed:5.1f} s   in {limit / 2**20:,.0f} MiB and"
        f" 2^{math.log2(slices):.1f} slices; {math.log2(always):.2f} if each repeats every step"
    )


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
) -> tuple[float, float, Steps]:
    start = time.perf_counter()
    path = finder(case, seconds)
    elapsed = time.perf_counter() - start
    return round(log2_madds(case, path), 2), round(elapsed, 1), path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--sliced-seconds", type=float, help="the default is --seconds")
    parser.add_argument("--match", default="")
    parser.add_argument("file", type=Path, help="JSON Lines of name, spec and shapes")
    parser.add_argument("--peers", action="store_true")
    options = parser.parse_args()
    gaps = []
    for case in map(json.loads, options.file.read_text().splitlines()):
        if not re.search(options.match, case["name"]):
            continue
        found, paths = {}, {}
        peers = [cotengrust, omeco] if options.peers or "peers" not in case else []
        for finder in peers if options.peers else [einsumc, *peers]:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                try:
                    cost, elapsed, paths[finder.__name__] = pool.apply_async(
                        measure, (finder, case, options.seconds)
                    ).get(options.seconds + 50)
                    found[finder.__name__] = (cost, elapsed)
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
        if "einsumc" in paths:
            row = sliced_row(case, paths["einsumc"], options.sliced_seconds or options.seconds)
            print(f"{'  sliced':34} {row}", flush=True)
    if gaps:
        print(
            f"paths: log2 cost minus the best peer's: "
            f"mean {statistics.mean(gaps):+.2f}, worst {max(gaps):+.2f}"
        )


if __name__ == "__main__":
    main()
