#!/usr/bin/env python3
"""Replays the contractions of real programs, in their order, from a cold start.

Each library gets a fresh process, so whatever it compiles or caches is paid for inside the time, as
it is for a user. Imports and operands are not timed. The score of a trace is (total of the fastest
peer on that trace) / (total of einsumc); `warm` is the same for a second pass in the same process.
"""

from __future__ import annotations

import argparse
import json
import math
import multiprocessing
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypedDict

import machine

# A worker loads numpy only once it is pinned.
if TYPE_CHECKING:
    from contenders import Array
    from race import Run

TRACES = Path(__file__).resolve().parent.parent / "traces"
PEERS = "numpy,numpy_optimize,cotengra,tblis,torch"


class _CallExtras(TypedDict, total=False):
    keywords: dict[str, Any]


class Call(_CallExtras):
    """One of a trace's distinct `calls`. Its `order` lists them by position, as they were made."""

    via: Literal["einsum", "interleaved", "tensordot"]
    spec: str
    shapes: list[list[int]]
    #: In elements.
    strides: list[list[int]]
    dtypes: list[str]


class Operand(NamedTuple):
    #: Its position in the call, and its type.
    buffer: tuple[int, str]
    shape: list[int]
    strides: list[int]
    #: Where in the buffer its first element is, and how much of the buffer it needs.
    start: int
    span: int


def operands_of(call: Call) -> Iterator[Operand]:
    layouts = zip(call["shapes"], call["strides"], call["dtypes"], strict=True)
    for position, (shape, strides, dtype) in enumerate(layouts):
        reaches = [(size - 1) * step for size, step in zip(shape, strides, strict=True) if size]
        start = -sum(reach for reach in reaches if reach < 0)
        yield Operand((position, dtype), shape, strides, start, 1 + sum(map(abs, reaches)))


def make_arrays(calls: list[Call]) -> list[list[Array]]:
    """Strided views for each call, over one seeded buffer for each position and type."""
    import numpy as np

    spans: dict[tuple[int, str], int] = {}
    for operand in (operand for call in calls for operand in operands_of(call)):
        spans[operand.buffer] = max(operand.span, spans.get(operand.buffer, 0))
    rng, buffers = np.random.default_rng(0), {}
    for (position, dtype), span in spans.items():
        values = rng.uniform(0.1, 1.9, span)
        phases = np.exp(1j * values) if "complex" in dtype else 1
        buffers[position, dtype] = (values * phases).astype(dtype)

    def view(operand: Operand) -> Array:
        buffer = buffers[operand.buffer]
        strides = [stride * buffer.itemsize for stride in operand.strides]
        return np.lib.stride_tricks.as_strided(buffer[operand.start :], operand.shape, strides)

    return [list(map(view, operands_of(call))) for call in calls]


def as_written(call: Call, arrays: list[Array], **keywords: Any) -> Run:
    """The call to NumPy as the program made it: `tensordot`, or either form of `einsum`."""
    import numpy as np

    keywords = call.get("keywords", {}) | keywords
    inputs, output = call["spec"].split("->")
    terms = inputs.split(",")
    if call["via"] == "tensordot":
        summed = [label for label in terms[0] if label not in output]
        left, right = (list(map(term.index, summed)) for term in terms)
        return partial(np.tensordot, arrays[0], arrays[1], (left, right))
    arguments: list[Any] = [call["spec"], *arrays]
    if call["via"] == "interleaved":
        labels = list(dict.fromkeys(inputs.replace(",", "")))
        *lists, result = (list(map(labels.index, term)) for term in (*terms, output))
        arguments = [*(item for pair in zip(arrays, lists, strict=True) for item in pair), result]
    return partial(np.einsum, *arguments, **keywords)


def contender(name: str, threads: int) -> Callable[[Call, list[Array]], Run]:
    match name:
        case "einsumc":
            import einsumc

            einsumc.install()
            return as_written
        case "numpy":
            return as_written
        case "numpy_optimize":
            return partial(as_written, optimize=True)
        case "cotengra":
            import cotengra

            return lambda call, arrays: partial(cotengra.einsum, call["spec"], *arrays)
        case "tblis":
            import pytblis

            pytblis.set_num_threads(threads)
            return lambda call, arrays: partial(pytblis.einsum, call["spec"], *arrays)
        case "torch":
            import torch

            torch.set_num_threads(threads)
            return lambda call, arrays: partial(
                torch.einsum, call["spec"], *map(torch.from_numpy, arrays)
            )
    raise ValueError(f"'{name}' is none of {PEERS}")


def measure(name: str, file: Path, threads: int, is_checked: bool) -> list[float]:
    """Seconds for a cold pass and a warm one."""
    machine.pin(threads)
    warnings.simplefilter("ignore")
    import numpy as np

    trace, reference = json.loads(file.read_text()), np.einsum
    arrays = make_arrays(trace["calls"])
    distinct = list(map(contender(name, threads), trace["calls"], arrays))
    runs, seconds = [distinct[position] for position in trace["order"]], []
    for _ in range(2):
        start = time.perf_counter()
        for run in runs:
            run()
        seconds.append(time.perf_counter() - start)
    if is_checked:
        for call, given, run in zip(trace["calls"], arrays, distinct, strict=True):
            got = np.asarray(run())
            want = reference(
                call["spec"], *(np.asarray(a, got.dtype) for a in given), optimize=True
            )
            tolerance = 2e-3 if got.dtype.name in ("float32", "complex64") else 1e-9
            bound = tolerance * np.abs(want).max(initial=0)
            if got.shape != want.shape or not np.abs(got - want).max(initial=0) <= bound:
                raise ValueError(f"wrong result for {call['spec']}")
    return seconds


def replay(file: Path, options: argparse.Namespace) -> dict[str, list[float]]:
    """Each library's best cold time and best warm one."""
    times: dict[str, list[float]] = {}
    for round_ in range(options.rounds):
        for name in ["einsumc", *options.peers.split(",")]:
            best, is_ours = times.get(name, [math.inf] * 2), name == "einsumc"
            if round_ and not is_ours and best[0] > 2 * fastest_peer(times, 0)[0]:
                continue
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                job = pool.apply_async(
                    measure, (name, file, options.threads, is_ours and not round_)
                )
                try:
                    times[name] = list(map(min, best, job.get(options.timeout)))
                except Exception as error:
                    if is_ours:
                        raise
                    if not round_:
                        print(f"  {name} cannot run it: {type(error).__name__} {str(error)[:80]}")
    return times


def fastest_peer(times: dict[str, list[float]], pass_: int) -> tuple[float, str]:
    peers = ((seconds[pass_], name) for name, seconds in times.items() if name != "einsumc")
    return min(peers, default=(math.nan, "none"))


def score(times: dict[str, list[float]], pass_: int) -> float:
    return fastest_peer(times, pass_)[0] / times["einsumc"][pass_]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("traces", nargs="*", type=Path, help="by default, all in ../traces")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--peers", default=PEERS)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--timeout", type=float, default=60)
    parser.add_argument("--json", type=Path, help="write every time here")
    options = parser.parse_args()

    results = {}
    for file in options.traces or sorted(TRACES.glob("*.json")):
        times = results[file.stem] = replay(file, options)
        seconds, peer = fastest_peer(times, 0)
        print(
            f"{file.stem:24} {peer:>14} {seconds * 1e3:8.1f} ms   "
            f"einsumc {times['einsumc'][0] * 1e3:8.1f} ms   "
            f"x{score(times, 0):.2f}   warm x{score(times, 1):.2f}",
            flush=True,
        )
    for pass_, name in enumerate(["cold", "warm"]):
        scores = [score(times, pass_) for times in results.values()]
        print(f"{name}: score {statistics.geometric_mean(scores):.2f}, worst {min(scores):.2f}")
    if options.json:
        options.json.write_text(json.dumps(results))


if __name__ == "__main__":
    main()
