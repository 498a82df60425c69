"""Tasks on somebody else's scheduler: a Dask client, or a `concurrent.futures.Executor`."""

import itertools
import os
import sys
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, TimeoutError
from functools import partial
from typing import Any, Protocol, TypeVar

from ._folding import Folding
from ._types import Array

#: Enough to keep each worker busy, and few enough that finished results do not pile up.
_TASKS_PER_WORKER = 2
#: An adaptive cluster grows with the work that it can see. So Dask gets up to this many tasks, as
#: long as their results would fit in this many bytes.
_BACKLOG_TASKS, _BACKLOG_BYTES = 1024, 64 << 20
#: How often the workers are counted.
_SECONDS_PER_COUNT = 0.5
#: How often one task may find that the operands died with their workers.
_RESENDS = 3
#: How long a cluster may be without workers, as when all are being restarted.
_SECONDS_FOR_WORKERS = 300


class Task(Protocol):
    @property
    def result_bytes(self) -> int: ...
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
            if not window:
                window += itertools.islice(waiting, 1)
            if not window:
                return
            window += itertools.islice(waiting, max(runner.room(window[0]) - len(window), 0))
            try:
                futures.extend(map(runner.submit, itertools.islice(window, len(futures), None)))
                if not _ends_soon(futures[0], runner.timeout_error):
                    continue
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


def _ends_soon(future: Any, timeout_error: type[Exception]) -> bool:
    try:
        if not future.done():
            future.exception(_SECONDS_PER_COUNT)
    except timeout_error:
        return False
    return True


class _Pool:
    """A pool has no place to keep operands, so each task takes along the blocks that it reads."""

    timeout_error = TimeoutError

    def __init__(self, executor: Executor, operands: Sequence[Array], client: Any) -> None:
        self.executor, self.operands = executor, operands
        self.cluster = None if client is None else _Census(client)

    def room(self, task: Task) -> int:
        """How many tasks like this one may be out."""
        if self.cluster is not None:
            return self.cluster.room(task)
        # The interface has no count of workers; these are mpi4py's and the standard library's.
        counts = (getattr(self.executor, name, None) for name in ("num_workers", "_max_workers"))
        return _TASKS_PER_WORKER * (next(filter(None, counts), None) or os.cpu_count() or 1)

    def submit(self, task: Task) -> Any:
        return self.executor.submit(_run_on_blocks, task, *_folded(task.select(self.operands)))


class _Cluster:
    """Each Dask worker gets the operands once. Dask itself reruns the tasks of one that dies."""

    def __init__(self, client: Any, operands: Sequence[Array]) -> None:
        self.client, self.room = client, _Census(client).room
        self.timeout_error = sys.modules["distributed"].TimeoutError
        self.foldings, self.cells = _folded(operands)
        self.send_operands()

    def submit(self, task: Task) -> Any:
        # Without a timeout, tasks run in the order that they were submitted.
        options = {"pure": False, "fifo_timeout": "0ms"}
        run = partial(_run_on_whole_operands, task, self.foldings)
        return self.client.submit(run, self.remote, **options)

    def send_operands(self) -> None:
        # Only a task starts an adaptive cluster, which keeps a worker while the result is held.
        started = self.client.submit(int, pure=False)
        started.result()
        [self.remote] = self.client.scatter(
            [self.cells], broadcast=True, hash=False, timeout=_SECONDS_FOR_WORKERS
        )


class _Census:
    """The size of a Dask cluster, which may change at any time."""

    def __init__(self, client: Any) -> None:
        self.client, self.threads, self.due = client, 0, time.monotonic()

    def room(self, task: Task) -> int:
        if time.monotonic() >= self.due:
            self.threads = sum(self.client.nthreads().values())
            self.due = time.monotonic() + _SECONDS_PER_COUNT
        backlog = min(_BACKLOG_TASKS, _BACKLOG_BYTES // max(task.result_bytes, 1))
        return max(_TASKS_PER_WORKER * max(self.threads, 1), backlog)


def _folded(arrays: Sequence[Array]) -> tuple[list[Folding], tuple[Array, ...]]:
    """A pickle would write a cell as often as a view reaches it."""
    foldings = list(map(Folding.of, arrays))
    return foldings, tuple(map(Folding.fold, foldings, arrays))


def _run_on_blocks(task: Task, foldings: list[Folding], cells: Sequence[Array]) -> Any:
    return task.run(list(map(Folding.unfold, foldings, cells)))


def _run_on_whole_operands(task: Task, foldings: list[Folding], cells: Sequence[Array]) -> Any:
    return task.run(task.select(list(map(Folding.unfold, foldings, cells))))


def _runner(executor: Any, operands: Sequence[Array]) -> _Pool | _Cluster:
    # Whoever has a client has imported Dask, and nobody else should pay for that.
    distributed = sys.modules.get("distributed")
    if distributed is not None and isinstance(executor, distributed.Client):
        return _Cluster(executor, operands)
    if isinstance(executor, Executor):
        # That of `Client.get_executor` has as many workers as its cluster.
        client = getattr(executor, "_client", None)
        is_dask = distributed is not None and isinstance(client, distributed.Client)
        return _Pool(executor, operands, client if is_dask else None)
    raise TypeError(
        "executor must be a dask.distributed.Client or a concurrent.futures.Executor, "
        f"not {type(executor).__name__}"
    )
