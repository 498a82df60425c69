#!/usr/bin/env python3
"""The cost of a call that has next to no arithmetic, in each of its forms, beside NumPy's.

Then that of sweeps in which every call has a new shape. All times are on one core.
"""

import math
import time
import timeit
from collections.abc import Callable
from typing import Any

import machine

FORMS = [
    'einsum("ij,jk->ik", m, m)',
    "einsum(m, [0, 1], m, [1, 2], [0, 2])",
    'einsum("ij,jk->ik", m, m, optimize=False)',
    'einsum("ij,jk->ik", m, m, optimize=None)',
    'einsum("ij,jk,kl->il", m, m, m, optimize=False)',
    'einsum("ij,jk->ik", m, m, dtype=complex)',
    'einsum("ij,jk->ik", m, m, order="F")',
    'einsum("ij,jk->ik", m, m, out=out)',
    'einsum("ij,->ij", m, 2.0)',
    'einsum("ij,jk->ik", subclass, m)',
    'einsum("ij->ji", m)',
    "tensordot(m, m, ([0], [1]))",
]


def microseconds(form: str, names: dict[str, Any]) -> float:
    calls = 200
    return min(timeit.repeat(form, globals=names, number=calls, repeat=3)) / calls * 1e6


def sweep(einsum: Callable[..., Any], spec: str, operands: list[Any], **keywords: Any) -> float:
    """In milliseconds."""
    start = time.perf_counter()
    for operand in operands:
        einsum(spec, operand, operand, **keywords)
    return (time.perf_counter() - start) * 1e3


def main() -> None:
    machine.pin(1)
    import numpy as np

    import einsumc

    print(f"{'milliseconds':50} {'NumPy':>9} {'optimize':>9} {'einsumc':>9} {'install()':>9}")
    vector = np.ones(1100)
    sweeps = {
        "i,i": [vector[:n] for n in range(1, 1101)],
        "ij,jk": [np.ones((n, n)) for n in range(1, 201)],
    }
    for spec, operands in sweeps.items():
        times = [sweep(np.einsum, spec, operands, optimize=flag) for flag in (False, True)]
        times.append(sweep(einsumc.einsum, spec, operands))
        einsumc.clear_cache()
        with einsumc.install():
            times.append(sweep(np.einsum, spec, operands))
        print(f"{f'{spec} for each size up to {len(operands)}':50}", *(f"{t:9.2f}" for t in times))

    print(f"{'microseconds':50} {'NumPy':>9} {'einsumc':>9} {'install()':>9}")
    m = np.ones((4, 4))
    arrays = {"m": m, "out": m.copy(), "subclass": m.view(np.memmap)}
    best = {form: [math.inf] * 3 for form in FORMS}
    # Many short rounds, so that a slow spell of the machine passes over all alike.
    for form in FORMS * 100:
        times = [microseconds(form, vars(library) | arrays) for library in (np, einsumc)]
        with einsumc.install():
            times.append(microseconds(form, vars(np) | arrays))
        best[form] = list(map(min, best[form], times))
    for form, times in best.items():
        print(f"{form:50}", *(f"{t:9.2f}" for t in times))


if __name__ == "__main__":
    main()
