"""Making runs side by side: what a pool of workers offers, and the pool on this machine's cores."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from queue import LifoQueue
from typing import Protocol

import psutil

from orbitbench.benchmark.execution.measuring import run_in_worker
from orbitbench.benchmark.execution.registrations import Registrations
from orbitbench.benchmark.runs import Run
from orbitbench.benchmark.workers.worker import Worker

MOST_DEFAULT_JOBS = 4  # Each may take the whole memory limit.
WAIT_S = 1  # Without a timeout, Ctrl-C would not get through on Windows.


class Pool(Protocol):
    """Workers here or on a cluster."""

    def capacity(self) -> int:
        """How many runs to have under way."""

    def submit(self, run: Run) -> Future[str]:
        """The run's result, as JSON text."""

    def close(self) -> None:
        """End every worker, busy or not."""


class LocalPool:
    """`jobs` workers. The `first` is running already, so it is used first; the others start when needed."""

    def __init__(self, first: Worker, registrations: Registrations, jobs: int) -> None:
        self.registrations = registrations
        self.workers = [*(Worker(first.memory_limit_mb) for _ in range(jobs - 1)), first]
        self.idle: LifoQueue[Worker] = LifoQueue()
        for worker in self.workers:
            self.idle.put(worker)
        self.threads = ThreadPoolExecutor(jobs)

    def capacity(self) -> int:
        return len(self.workers)  # no more, so that a run is stored before its worker begins another

    def submit(self, run: Run) -> Future[str]:
        return self.threads.submit(self._make, run)

    def _make(self, run: Run) -> str:
        worker = self.idle.get()
        try:
            return run_in_worker(worker, self.registrations, run)
        finally:
            self.idle.put(worker)

    def close(self) -> None:
        for worker in self.workers:
            worker.close()
        self.threads.shutdown(cancel_futures=True)


def default_jobs() -> int:
    """One for each physical core that we may use, since two runs on one core would slow each other."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, psutil.cpu_count(logical=False) or 1, MOST_DEFAULT_JOBS)


def make_runs(pool: Pool, runs: Iterable[Run]) -> Iterator[tuple[Run, str]]:
    """Each run with its result, as it ends. Only those under way take memory."""
    waiting = iter(runs)
    under_way: dict[Future[str], Run] = {}
    while True:
        room = max(pool.capacity() - len(under_way), 0)
        for run in islice(waiting, room):
            under_way[pool.submit(run)] = run
        if not under_way:
            return
        for future in wait(under_way, timeout=WAIT_S, return_when=FIRST_COMPLETED).done:
            yield under_way.pop(future), future.result()
