"""Tasks on somebody else's scheduler: a Dask client, or a `concurrent.futures.Executor`."""

import itertools
import os
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor
from typing import Any, Protocol, TypeVar

from ._types import Array

#: Enough to keep each worker busy, and few enough that finished results do not pile up.
_TASKS_PER_WORKER = 2
#: How often one task may find that the operands died with their workers.
_RESENDS = 3
#: How long a cluster may be without workers, as when all are being restarted.
_SECONDS_FOR_WORKERS = 300


class Task(Protocol):
    def select(self, operands: Sequence[Array]) -> list[Array]: ...
    def run(self, blocks: Sequence[Array]) -> Any: ...


T = TypeVar("T", bound=Task)


def map_in_order(
    executor: Any, tasks: Iterable[T], operands: Sequence[Array]
) -> Iterator[tuple[T, Any]]:
    """Each task with its result, in the order given, with few submitted at a time."""
    runner = _runner(executor, operands)
    waiting = iter(tasks)
    # The futures are those of the first tasks in the window.
    window: deque[T] = deque()
    futures: deque[Any] = deque()
    resends = 0
    try:
        while True:
            window += itertools.islice(waiting, _TASKS_PER_WORKER * runner.workers - len(window))
            if not window:
                return
            try:
                futures.extend(map(runner.submit, itertools.islice(window, len(futures), None)))
                result = futures[0].result()
            except CancelledError:
                # Dask cancels what depends on operands that died with their last worker.
                if resends == _RESENDS or not isinstance(runner, _Cluster):
                    raise
                resends += 1
                futures.clear()
                runner.send_operands()
            else:
                resends = 0
                futures.popleft()
                yield window.popleft(), result
    finally:
        for future in futures:
            future.cancel()


class _Pool:
    """A pool has no place to keep operands, so each task takes along the blocks that it reads."""

    def __init__(self, executor: Executor, operands: Sequence[Array]) -> None:
        self.executor, self.operands = executor, operands
        # The interface has no count of workers; these are mpi4py's and the standard library's.
        known = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
        self.workers: int = known or os.cpu_count() or 1

    def submit(self, task: Task) -> Any:
        return self.executor.submit(task.run, task.select(self.operands))


class _Cluster:
    """Each Dask worker gets the operands once. Dask itself reruns the tasks of one that dies."""

    def __init__(self, client: Any, operands: Sequence[Array]) -> None:
        self.client, self.operands = client, tuple(operands)
        self.workers = max(sum(client.nthreads().values()), 1)
        self.send_operands()

    def submit(self, task: Task) -> Any:
        return self.client.submit(_run_on_whole_operands, task, self.remote, pure=False)

    def send_operands(self) -> None:
        [self.remote] = self.client.scatter(
            [self.operands], broadcast=True, hash=False, timeout=_SECONDS_FOR_WORKERS
        )


def _run_on_whole_operands(task: Task, operands: Sequence[Array]) -> Any:
    return task.run(task.select(operands))


def _runner(executor: Any, operands: Sequence[Array]) -> _Pool | _Cluster:
    # Whoever has a client has imported Dask, and nobody else should pay for that.
    distributed = sys.modules.get("distributed")
    if distributed is not None and isinstance(executor, distributed.Client):
        return _Cluster(executor, operands)
    if isinstance(executor, Executor):
        return _Pool(executor, operands)
    raise TypeError(
        "executor must be a dask.distributed.Client or a concurrent.futures.Executor, "
        f"not {type(executor).__name__}"
    )
