"""A greedy search that is steered as opt_einsum's is."""

import threading

import opt_einsum
import pytest
from opt_einsum.testing import rand_equation

from einsumc import find_path

CHAIN, SHAPES = "ij,jk,kl->il", [(9, 2), (2, 8), (8, 3)]


def test_it_is_called_as_opt_einsum_calls_it():
    def recorded(calls):
        def cost_fn(size12, size1, size2, k12, k1, k2):
            assert {type(size) for size in (size12, size1, size2)} == {int}
            assert threading.current_thread() is threading.main_thread()
            calls.add((size12, k12, frozenset([(size1, k1), (size2, k2)])))
            return size12

        return cost_fn

    ours, theirs = set(), set()
    find_path(CHAIN, SHAPES, "random-greedy", cost_fn=recorded(ours), temperature=0, threads=2)
    search = opt_einsum.RandomGreedy(cost_fn=recorded(theirs), temperature=0, max_repeats=2)
    opt_einsum.contract_path(CHAIN, *SHAPES, shapes=True, optimize=search)
    assert ours == theirs and len(ours) == 3


@pytest.mark.parametrize(("label", "first"), [("j", (0, 1)), ("k", (1, 2))])
def test_it_decides_the_order(label, first):
    def cost_fn(size12, size1, size2, k12, k1, k2):
        return label not in (k1 | k2) - k12

    assert find_path(CHAIN, SHAPES, "greedy", cost_fn=cost_fn).path[0] == first


def test_the_names_of_opt_einsums_own_functions():
    spec, shapes = rand_equation(20, 3, seed=0)
    assert find_path(spec, shapes, "greedy", cost_fn="memory-removed") == find_path(
        spec, shapes, "greedy"
    )
    assert find_path(spec, shapes, "random-greedy", cost_fn="memory-removed-jitter") == find_path(
        spec, shapes, "random-greedy"
    )


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_what_it_raises_ends_a_search_that_has_no_end(kind):
    calls = []

    def cost_fn(*arguments):
        calls.append(arguments)
        if len(calls) == 50:
            raise kind("from the cost")
        return 1

    with pytest.raises(kind, match="from the cost"):
        find_path(CHAIN, SHAPES, "random-greedy", repeats=2**60, cost_fn=cost_fn)
    assert len(calls) == 50


@pytest.mark.parametrize(
    ("optimize", "cost_fn", "kind", "words"),
    [
        ("auto", max, ValueError, "needs optimize='greedy'"),
        ([(0, 1), (0, 1)], max, ValueError, "needs optimize='greedy'"),
        ("greedy", "flops", TypeError, "memory-removed"),
        ("greedy", lambda size: 0, TypeError, "6 were given"),
        ("greedy", lambda *_: None, TypeError, "NoneType"),
    ],
)
def test_what_cannot_work_is_refused(optimize, cost_fn, kind, words):
    with pytest.raises(kind, match=words):
        find_path(CHAIN, SHAPES, optimize, cost_fn=cost_fn)
