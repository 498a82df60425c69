"""Slices on pools of threads and processes, and on a local Dask cluster."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import networks
import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from numpy.testing import assert_array_equal

import einsumc
from einsumc import _executors, _slices

SLICED = {"memory_limit": networks.LIMIT}


class CountingPool(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


@pytest.mark.parametrize(
    ("result", "dtype", "semiring"),
    [
        ("", np.float64, "sum-product"),
        ("fdaeb", np.complex64, "sum-product"),
        ("aa", np.int8, "sum-product"),
        ("b", np.float16, "sum-product"),
        ("cc", np.float32, "min-plus"),
        ("", np.int32, "max-plus"),
    ],
)
def test_slices_add_up_to_the_whole(result, dtype, semiring):
    spec, operands = f"{networks.INPUTS}->{result}", networks.operands(dtype)
    expected = einsumc.einsum(spec, *operands, semiring=semiring)
    with CountingPool(2) as pool:
        actual = einsumc.einsum(spec, *operands, semiring=semiring, executor=pool, memory_limit=512)
    assert_array_equal(actual, expected, strict=True)
    assert pool.submitted > 1


def test_the_number_of_workers_changes_no_bit():
    operands = [np.sin(operand) for operand in networks.operands()]
    results = set()
    for workers in 1, 5:
        with ThreadPoolExecutor(workers) as pool:
            results.add(
                einsumc.compile(networks.INPUTS, *operands, executor=pool, **SLICED)(*operands)
            )
    assert len(results) == 1


def test_a_pool_of_processes():
    operands, out = networks.operands(), np.zeros(())
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert einsumc.einsum(networks.INPUTS, *operands, executor=pool, out=out, **SLICED) is out
        assert einsumc.einsum("i,i", [1, 2], [3, 4], executor=pool) == 11
    assert out == np.einsum(networks.INPUTS, *operands)


def local_cluster(directory, **options):
    """On loopback, and with no workers yet."""
    options |= {"host": "127.0.0.1", "dashboard_address": None, "local_directory": directory}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=0, threads_per_worker=1, protocol="tcp://", **options)


@pytest.fixture
def client(tmp_path):
    with local_cluster(tmp_path) as cluster, Client(cluster) as client:
        yield client


def test_work_starts_an_adaptive_cluster(client):
    client.cluster.adapt(minimum=0, maximum=1, interval="100ms")
    operands = networks.operands()
    result = einsumc.einsum(networks.INPUTS, *operands, executor=client, **SLICED)
    assert result == np.einsum(networks.INPUTS, *operands)


@pytest.mark.parametrize("through_executor", [False, True])
@pytest.mark.parametrize("backlog", [True, False])
def test_work_follows_a_cluster_that_grows(monkeypatch, tmp_path, backlog, through_executor):
    """No task ends until four run at once, and the workers come one by one."""
    run, four_running, running = _slices.Task.run, threading.Event(), set()

    def gated(task, blocks):
        running.add(threading.get_ident())
        if len(running) == 4:
            four_running.set()
        assert four_running.wait(60)
        return run(task, blocks)

    def grow():
        for workers in range(1, 5):
            time.sleep(0.3)
            cluster.scale(workers)

    # Workers in this process see the patches.
    monkeypatch.setattr(_slices.Task, "run", gated)
    if not backlog:
        monkeypatch.setattr(_executors, "_BACKLOG_BYTES", 0)
    operands, growth = networks.operands(), threading.Thread(target=grow)
    with local_cluster(tmp_path, processes=False) as cluster, Client(cluster) as client:
        growth.start()
        executor = client.get_executor() if through_executor else client
        result = einsumc.einsum(networks.INPUTS, *operands, executor=executor, memory_limit=512)
        growth.join()
    assert result == np.einsum(networks.INPUTS, *operands)


def dying_midway(directory, deaths):
    class DyingMidway(WorkerPlugin):
        """Ends a worker's process as it starts its third task, until enough have died."""

        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 3:
                for death in range(deaths):
                    try:
                        (directory / f"death-{death}").touch(exist_ok=False)
                    except FileExistsError:
                        continue
                    os._exit(1)

    return DyingMidway()


@pytest.mark.parametrize("deaths", [0, 1, 2])
def test_a_dask_cluster_survives_its_workers(client, tmp_path, deaths):
    operands = networks.operands()
    client.cluster.scale(2)
    client.wait_for_workers(2)
    client.register_plugin(dying_midway(tmp_path, deaths))
    result = einsumc.einsum(networks.INPUTS, *operands, executor=client, memory_limit=512)
    assert result == np.einsum(networks.INPUTS, *operands)
    assert len(list(tmp_path.glob("death-*"))) == deaths
