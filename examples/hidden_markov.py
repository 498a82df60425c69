"""A hidden Markov model as one einsum: its likelihood, the probability of each hidden state, and
the most likely sequence of states. Each answer is checked against a walk over all sequences."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

import einsumc

STATES = ["sun", "cloud", "rain"]
START = np.array([0.5, 0.3, 0.2])
#: From each state to each. Sun never turns straight to rain.
TRANSITION = np.array([[0.7, 0.3, 0.0], [0.3, 0.4, 0.3], [0.1, 0.3, 0.6]])
#: In each state, the probability of seeing no umbrella, and of seeing one.
EMISSION = np.array([[0.9, 0.1], [0.6, 0.4], [0.2, 0.8]])
SEEN = [0, 0, 1, 1, 1, 0, 1, 0]


def probability(states: Sequence[int]) -> float:
    """Of these states together with what was seen."""
    steps = TRANSITION[states[:-1], states[1:]]
    return float(START[states[0]] * steps.prod() * EMISSION[states, SEEN].prod())


def main() -> None:
    # Each letter is the state on one day. The operands are logarithms of probabilities: first what
    # is seen on each day, then the start, then the step from each day to the next.
    spec = "a,b,c,d,e,f,g,h, a, ab,bc,cd,de,ef,fg,gh ->"
    factors = [*(EMISSION[:, seen] for seen in SEEN), START, *[TRANSITION] * (len(SEEN) - 1)]
    with np.errstate(divide="ignore"):
        operands = [np.log(factor) for factor in factors]

    log_likelihood, marginals = einsumc.value_and_vjp(spec, operands, 1.0, semiring="log-sum-exp")
    marks = einsumc.vjp(spec, operands, 1.0, semiring="max-plus")
    decoded = [int(mark.argmax()) for mark in marks[: len(SEEN)]]

    sequences = itertools.product(range(len(STATES)), repeat=len(SEEN))
    joint = np.reshape([probability(list(states)) for states in sequences], [3] * len(SEEN))
    assert math.isclose(math.exp(log_likelihood), joint.sum())
    assert math.isclose(probability(decoded), joint.max())
    print(f"likelihood {math.exp(log_likelihood):.6f}")
    for day, state in enumerate(decoded):
        chance = marginals[day][state]
        assert math.isclose(chance, joint.take(state, axis=day).sum() / joint.sum())
        print(f"day {day}: {STATES[state]:5} with probability {chance:.2f}")


if __name__ == "__main__":
    main()
