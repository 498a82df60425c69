#!/usr/bin/env python3
"""A coupled-cluster iteration as equations, beside the same terms as one einsum each.

Then how the time to compile equations grows with their terms. All times are on one core.
"""

import re
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import machine

machine.pin(1)

import numpy as np  # noqa: E402
from race import WORKLOADS, best_time  # noqa: E402

import einsumc  # noqa: E402

#: A coefficient, a spec, and the names of the operands.
Term = tuple[float, str, list[str]]

INDEXED = re.compile(r"(\w+)\[([\w,]*)\]")
OUTPUTS = ["r1", "r2", "energy"]
#: The axes of each input, as occupied and virtual orbitals.
INPUTS = {"t1": "ov", "t2": "oovv", "foo": "oo", "fov": "ov", "fvv": "vv"}
INPUTS |= {axes: axes for axes in ("oooo", "ooov", "oovv", "ovvo", "ovvv", "vvvv")}


def statements(text: str) -> Iterator[tuple[str, list[Term]]]:
    """Enough of the notation for terms that have all the labels of their result."""
    joined = re.sub(r"([+-])\n", r"\1", re.sub(r"#.*| ", "", text))
    for left, right in (line.split("=") for line in joined.split()):
        [(name, kept)] = INDEXED.findall(left)
        terms = []
        for sign, number, product in re.findall(r"([+-]?)(?:([\d.]+)\*)?([^+-]+)", right):
            factors = INDEXED.findall(product.replace(",", ""))
            spec = ",".join(labels for _, labels in factors) + "->" + kept.replace(",", "")
            terms.append((float(sign + (number or "1")), spec, [name for name, _ in factors]))
        yield name, terms


def term_by_term(
    einsum: Callable[..., Any], parsed: list[tuple[str, list[Term]]], arrays: dict[str, Any]
) -> dict[str, Any]:
    values = dict(arrays)
    for name, terms in parsed:
        for coefficient, spec, operands in terms:
            term = einsum(spec, *(values[operand] for operand in operands), optimize=True)
            if name not in values:
                values[name] = coefficient * term
            elif coefficient == -1:
                values[name] -= term
            else:
                values[name] += term if coefficient == 1 else coefficient * term
    return values


def compile_seconds(text: str, arrays: dict[str, Any], outputs: list[str] | None) -> float:
    einsumc.clear_cache()
    start = time.perf_counter()
    einsumc.Equations(text, arrays, outputs)
    return time.perf_counter() - start


def coupled_cluster() -> None:
    text, rng, scores = (WORKLOADS / "ccsd.txt").read_text(), np.random.default_rng(0), []
    parsed = list(statements(text))
    for sizes in {"o": 4, "v": 8}, {"o": 10, "v": 38}, {"o": 16, "v": 64}:
        arrays = {
            name: rng.standard_normal([sizes[axis] for axis in axes]) / 9
            for name, axes in INPUTS.items()
        }
        seconds = {"compiling": compile_seconds(text, arrays, OUTPUTS)}
        runs = {
            "numpy": partial(term_by_term, np.einsum, parsed, arrays),
            "einsum": partial(term_by_term, einsumc.einsum, parsed, arrays),
            "evaluate": partial(einsumc.evaluate, text, arrays, OUTPUTS),
        }
        expected = runs["numpy"]()
        for name, run in runs.items():
            found = run()
            assert all(np.allclose(found[output], expected[output]) for output in OUTPUTS)
            seconds[name] = best_time(run, 0.6)
        scores.append(min(seconds["numpy"], seconds["einsum"]) / seconds["evaluate"])
        times = (f"{name} {taken * 1e3:.2f} ms" for name, taken in seconds.items())
        print(sizes, *times, f"x{scores[-1]:.2f}", sep="   ")
    print(f"score {statistics.geometric_mean(scores):.2f}, worst {min(scores):.2f}")


def growth() -> None:
    """Statements of ten terms, each reading the one before, on arrays of many sizes."""
    for count in 100, 1000, 10_000:
        arrays = {f"m{at}": np.ones((8, 2 + at % 97)) for at in range(count)}
        terms = [
            f"{at} * m{at}[i,k{at}] * m{at}[l,k{at}] * s{at // 10}[l,j]" for at in range(count)
        ]
        sums = (" + ".join(terms[at : at + 10]) for at in range(0, count, 10))
        text = "\n".join(f"s{at + 1}[i,j] = {line}" for at, line in enumerate(sums))
        seconds = compile_seconds(text, arrays | {"s0": np.ones((8, 8))}, [f"s{count // 10}"])
        print(f"compiling {count} terms: {seconds * 1e3:.0f} ms")


if __name__ == "__main__":
    coupled_cluster()
    growth()
