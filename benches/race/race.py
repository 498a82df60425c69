#!/usr/bin/env python3
"""Times einsumc beside every peer on the same arrays, in one run, and checks that they agree.

The score of a case is (time of the fastest peer on that case) / (time of einsumc): above 1, einsumc
wins. A suite's score is the geometric mean. Times are the best of repeated warm calls, allocation
of the result included. Each library lives in its own process, pinned to the same cores and
suspended while another is timed, so that no spinning thread pool slows a rival.
"""

from __future__ import annotations

import argparse
import json
import math
import multiprocessing
import os
import re
import signal
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, cast, overload

import machine

# A worker loads numpy only once it is pinned, since BLAS counts the cores as it loads.
if TYPE_CHECKING:
    from multiprocessing.connection import Connection
    from multiprocessing.process import BaseProcess

    from numpy.typing import ArrayLike, NDArray

WORKLOADS = Path(__file__).resolve().parent.parent / "workloads"
PEERS = "numpy,numpy_loop,cotengra,tblis,torch,jax,cpueinsum,etops"
DTYPES = {
    "f32": "float32",
    "f64": "float64",
    "c64": "complex64",
    "c128": "complex128",
    "i64": "int64",
    "i8": "int8",
    "bf16": "bfloat16",
}
TOLERANCES = {"f32": 2e-3, "c64": 2e-3, "bf16": 2e-2}

# A result's shape, whether it is C-contiguous, and a sample of its elements.
Fingerprint = tuple[tuple[int, ...], bool, list[complex]]
# The seconds that preparation and the first call took, and what that call returned.
Prepared = tuple[float, Fingerprint]
Run = Callable[[], "ArrayLike"]


class _CaseExtras(TypedDict, total=False):
    path: list[list[int]]
    conv: dict[str, int]
    # For each operand, the one whose array it is.
    aliases: list[int]


class Case(_CaseExtras):
    """One line of a workload."""

    name: str
    spec: str
    shapes: list[list[int]]
    dtype: str


class Row(TypedDict):
    """The outcome of one case, by library."""

    name: str
    operands: int
    seconds: dict[str, float]
    first_call: dict[str, float]
    failed: dict[str, str]


def make_arrays(case: Case) -> list[NDArray[Any]]:
    """Seeded operands, scaled so that a long chain neither overflows nor underflows."""
    import ml_dtypes  # noqa: F401 (it gives NumPy the name bfloat16)
    import numpy as np

    rng, dtype = np.random.default_rng(0), np.dtype(DTYPES[case["dtype"]])
    scale = 1.0
    if len(case["shapes"]) > 2:
        inputs, _, output = case["spec"].partition("->")
        sizes = {
            label: n
            for term, shape in zip(inputs.split(","), case["shapes"], strict=True)
            for label, n in zip(term, shape, strict=True)
        }
        terms = sum(math.log(max(n, 1)) for label, n in sizes.items() if label not in output)
        scale = math.exp(-terms / len(case["shapes"]))
    arrays = []
    for shape in case["shapes"]:
        count = min(math.prod(shape), 100_003)
        values: NDArray[Any] = rng.uniform(0.1, 1.9, count) * scale
        if dtype.kind == "c":
            values = values * np.exp(0.2j * rng.standard_normal(count))
        if dtype.kind == "i":
            values = rng.integers(-9, 10, count)
        arrays.append(np.resize(values.astype(dtype), shape))
    return [arrays[position] for position in case.get("aliases", range(len(arrays)))]


def fingerprint(result: ArrayLike) -> Fingerprint:
    import numpy as np

    result = np.asarray(result)
    picks: NDArray[np.int64] | list[int]
    picks = np.random.default_rng(1).integers(0, result.size, 512) if result.size else []
    return (
        result.shape,
        result.flags.c_contiguous,
        result.reshape(-1)[picks].astype(complex).tolist(),
    )


def agree(ours: Fingerprint, theirs: Fingerprint, dtype: str) -> bool:
    tolerance = TOLERANCES.get(dtype, 1e-9)
    return ours[:2] == theirs[:2] and all(
        abs(a - b) <= tolerance * abs(b) for a, b in zip(ours[2], theirs[2], strict=True)
    )


def best_time(run: Callable[[], object], budget: float) -> float:
    calls, best, deadline = 1, math.inf, time.perf_counter() + budget
    while True:
        start = time.perf_counter()
        for _ in range(calls):
            run()
        end = time.perf_counter()
        best = min(best, (end - start) / calls)
        if end >= deadline:
            return best
        if end - start < 1e-3:
            calls *= 2


def serve(name: str, threads: int, pipe: Connection) -> None:
    machine.pin(threads)
    os.environ["JAX_PLATFORMS"] = "cpu"
    import warnings

    import contenders

    warnings.simplefilter("ignore")
    run: Run | None
    reply: Prepared | float | str
    while True:
        request, argument = pipe.recv()
        try:
            if request == "prepare":
                run = None
                arrays = make_arrays(argument)
                start = time.perf_counter()
                run = contenders.CONTENDERS[name](argument, arrays)
                result = run()
                reply = time.perf_counter() - start, fingerprint(result)
                del result
            else:
                reply = best_time(cast(Run, run), argument)
        except contenders.NotApplicable:
            reply = "n/a"
        except Exception as error:
            reply = f"{type(error).__name__}: {error}"[:120]
        pipe.send(reply)


class Worker:
    """One library in a child process that runs only while it answers a request."""

    def __init__(self, name: str, threads: int) -> None:
        self.name, self.threads = name, threads
        self.process: BaseProcess | None = None

    @overload
    def ask(
        self, request: Literal["prepare"], argument: Case, timeout: float
    ) -> Prepared | str: ...

    @overload
    def ask(self, request: Literal["time"], argument: float, timeout: float) -> float | str: ...

    def ask(self, request: str, argument: Case | float, timeout: float) -> Prepared | float | str:
        if self.process is None:
            context = multiprocessing.get_context("spawn")
            self.pipe, theirs = context.Pipe()
            self.process = context.Process(target=serve, args=(self.name, self.threads, theirs))
            self.process.start()
            theirs.close()
        pid = cast(int, self.process.pid)
        os.kill(pid, signal.SIGCONT)
        try:
            self.pipe.send((request, argument))
            if self.pipe.poll(timeout):
                reply: Prepared | float | str = self.pipe.recv()
                os.kill(pid, signal.SIGSTOP)
                return reply
            failure = "timed out"
        except (EOFError, OSError):
            failure = "crashed"
        self.close()
        return failure

    def close(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.join()
            self.process = None


def race(case: Case, workers: list[Worker], options: argparse.Namespace) -> Row:
    row: Row = {
        "name": case["name"],
        "operands": len(case["shapes"]),
        "seconds": {},
        "first_call": {},
        "failed": {},
    }
    prints: dict[str, Fingerprint] = {}
    for worker in workers:
        reply = worker.ask("prepare", case, options.timeout)
        if isinstance(reply, str):
            row["failed"][worker.name] = reply
        else:
            row["first_call"][worker.name], prints[worker.name] = reply
    # The result that most libraries share is the right one; einsumc has no vote.
    voters = [p for name, p in prints.items() if name != "einsumc"] or list(prints.values())
    truth = max(voters, key=lambda p: sum(agree(q, p, case["dtype"]) for q in voters), default=None)
    for name, print_ in prints.items():
        if not agree(print_, cast(Fingerprint, truth), case["dtype"]):
            row["failed"][name] = "wrong result"
    for round_ in range(options.rounds):
        for worker in workers:
            best = row["seconds"].get(worker.name, math.inf)
            hopeless = (
                round_
                and worker.name != "einsumc"
                and best > 3 * min(row["seconds"].values(), default=0)
            )
            if worker.name in row["failed"] or hopeless:
                continue
            timing = worker.ask("time", options.budget, options.timeout)
            if isinstance(timing, str):
                row["failed"][worker.name] = timing
                row["seconds"].pop(worker.name, None)
            else:
                row["seconds"][worker.name] = min(best, timing)
    return row


def fastest_peer(row: Row) -> tuple[float, str]:
    return min(
        ((t, name) for name, t in row["seconds"].items() if name != "einsumc"),
        default=(math.nan, "none"),
    )


def score(row: Row) -> float:
    """A failure scores 0.01, so that it cannot be averaged away."""
    return fastest_peer(row)[0] / row["seconds"]["einsumc"] if "einsumc" in row["seconds"] else 0.01


def print_row(row: Row, with_einsumc: bool) -> None:
    seconds, peer = fastest_peer(row)
    line = f"{row['name'][:44]:44} {peer:>10} {seconds * 1e3:11.4f} ms"
    if with_einsumc:
        line += f"   einsumc {row['seconds'].get('einsumc', math.nan) * 1e3:11.4f} ms"
        line += f"   x{score(row):.2f}"
    failed = {name: why for name, why in row["failed"].items() if why != "n/a"}
    print(line, failed or "", flush=True)


def summarise(suite: str, rows: list[Row], with_einsumc: bool) -> None:
    rows = [row for row in rows if fastest_peer(row)[1] != "none"]
    for name in PEERS.split(","):
        ratios = [
            fastest_peer(row)[0] / row["seconds"][name] for row in rows if name in row["seconds"]
        ]
        if ratios:
            print(
                f"  {name:10} x{statistics.geometric_mean(ratios):.2f} of the fastest peer, "
                f"{len(ratios)} cases"
            )
    if with_einsumc and rows:
        scores = [score(row) for row in rows]
        first = statistics.median(
            row["first_call"].get("einsumc", math.inf) - row["seconds"].get("einsumc", 0)
            for row in rows
        )
        print(
            f"{suite}: score {statistics.geometric_mean(scores):.2f}, worst {min(scores):.2f}, "
            f"wins {sum(s > 1 for s in scores)}/{len(scores)}, "
            f"median extra on the first call {first * 1e3:.2f} ms"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "suites", nargs="+", help="names in ../workloads, or paths of JSON Lines files"
    )
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--match", default="", help="only cases whose name matches this regex")
    parser.add_argument("--peers", default=PEERS)
    parser.add_argument("--peers-only", action="store_true")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument(
        "--budget", type=float, default=0.1, help="seconds of calls per library and round"
    )
    parser.add_argument("--timeout", type=float, default=40)
    parser.add_argument("--json", type=Path, help="write every time here")
    options = parser.parse_args()

    with_einsumc = not options.peers_only
    workers = [
        Worker(name, options.threads)
        for name in ["einsumc"] * with_einsumc + options.peers.split(",")
    ]
    results: dict[str, list[Row]] = {}
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        for suite in options.suites:
            file = Path(suite) if suite.endswith(".jsonl") else WORKLOADS / f"{suite}.jsonl"
            rows = results[file.stem] = []
            for case in map(json.loads, file.read_text().splitlines()):
                if re.search(options.match, case["name"]):
                    rows.append(race(case, workers, options))
                    print_row(rows[-1], with_einsumc)
            summarise(file.stem, rows, with_einsumc)
    finally:
        for worker in workers:
            worker.close()
        if options.json:
            options.json.write_text(json.dumps(results))


if __name__ == "__main__":
    main()
