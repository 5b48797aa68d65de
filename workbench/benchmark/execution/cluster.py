"""Runs on a Dask cluster. Each Dask thread holds a worker of ours, so the limits are those of a local run."""

import asyncio
import math
import pickle
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Lock, Timer
from typing import Any
from uuid import uuid4

from orbitbench.benchmark.execution.additions import Additions
from orbitbench.benchmark.execution.measuring import attempt, unanswered
from orbitbench.benchmark.runs import Run
from orbitbench.benchmark.workers.worker import Worker
from orbitbench.modeling.errors import InputError

CONNECT_S = 10
IDLE_S = 20.0  # A command that was killed cannot say that it is done.


@dataclass(frozen=True)
class Luggage:
    """What goes once to each Dask worker."""

    token: str
    additions: Additions
    files: Mapping[Path, bytes]


class ClusterCrew:
    def __init__(
        self, scheduler: str, additions: Additions, sources: Iterable[Path], say: Callable[[str], None]
    ) -> None:
        self.scheduler, self.say = scheduler, say
        self.client = _connect(scheduler)
        self.token = uuid4().hex
        luggage = Luggage(self.token, additions, {path: path.read_bytes() for path in sources})
        # As a task rather than scattered data, so that it outlives the workers that hold it.
        self.luggage = self.client.submit(pickle.loads, pickle.dumps(luggage), pure=False)
        self.threads, self.counted_at = -1, -math.inf

    def capacity(self) -> int:
        if time.monotonic() > self.counted_at + 2:
            try:
                threads = sum(self.client.nthreads().values())
            except Exception as error:
                raise self._gone() from error
            if not threads and self.threads:
                self.say(f"Waiting for Dask workers to join {self.scheduler}.")
            self.threads, self.counted_at = threads, time.monotonic()
        return max(3 * self.threads, 32)  # a backlog lets an adaptive cluster grow

    def submit(self, run: Run) -> Future[str]:
        from distributed import KilledWorker

        answer: Future[str] = Future()

        def pass_on(task: Any) -> None:
            try:
                answer.set_result(task.result())
            except KilledWorker:
                answer.set_result(unanswered(run, "failed", "Each Dask worker that took this run died."))
            except InputError as error:
                answer.set_exception(error)
            except (Exception, CancelledError, asyncio.CancelledError) as error:
                answer.set_exception(self._gone(error))

        try:
            # Dask would search a dataclass for tasks, and copy it.
            self.client.submit(perform, self.luggage, pickle.dumps(run), pure=False).add_done_callback(
                pass_on
            )
        except Exception as error:
            raise self._gone(error) from error
        return answer

    def close(self) -> None:
        with suppress(Exception):
            self.client.cancel(self.luggage)
            self.client.run(dismiss, self.token, on_error="ignore", callback_timeout=CONNECT_S)
        self.client.close()

    def _gone(self, error: BaseException | None = None) -> InputError:
        return InputError(
            f"The cluster at {self.scheduler} failed ({error!r:.200}). See that it is up, with the same "
            "orbitbench on each worker; then the same command resumes."
        )


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: pip install 'dask[distributed]'.") from None
    in_file = scheduler.endswith(".json")
    if in_file and not Path(scheduler).is_file():
        raise InputError(
            f"{scheduler}: no such scheduler file. Start `dask scheduler --scheduler-file` first."
        )
    try:
        where = {"scheduler_file" if in_file else "address": scheduler}
        return Client(**where, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        cure = "Give the address that `dask scheduler` printed, as tcp://HOST:PORT."
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). {cure}") from None


class Station:
    """On a Dask worker: one command's files and worker processes."""

    def __init__(self, luggage: Luggage) -> None:
        from distributed import get_worker

        self.mirror = Path(tempfile.mkdtemp(prefix="orbitbench-", dir=get_worker().local_directory))
        self.additions = replace(luggage.additions, mirror=self.mirror)
        self.additions.local(self.additions.folder).mkdir(parents=True, exist_ok=True)
        for path, content in luggage.files.items():
            self.additions.local(path).parent.mkdir(parents=True, exist_ok=True)
            self.additions.local(path).write_bytes(content)
        self.idle: list[Worker] = []
        self.busy: set[Worker] = set()
        self.timer: Timer | None = None

    def close(self) -> None:
        if self.timer:
            self.timer.cancel()
        for worker in [*self.idle, *self.busy]:
            worker.close()
        shutil.rmtree(self.mirror, ignore_errors=True)


_stations: dict[str, Station] = {}
_lock = Lock()


def perform(luggage: Luggage, pickled_run: bytes) -> str:
    run: Run = pickle.loads(pickled_run)
    with _lock:
        station = _stations[luggage.token] = _stations.get(luggage.token) or Station(luggage)
        station.busy.add(worker := station.idle.pop() if station.idle else Worker(run.limits.memory_mb))
    try:
        return attempt(worker, station.additions, run)
    finally:
        with _lock:
            station.busy.remove(worker)
            station.idle.append(worker)
            if station.timer:
                station.timer.cancel()
            station.timer = Timer(IDLE_S, dismiss, (luggage.token, False))
            station.timer.daemon = True
            station.timer.start()


def dismiss(token: str, even_if_busy: bool = True) -> None:
    with _lock:
        if token in _stations and (even_if_busy or not _stations[token].busy):
            _stations.pop(token).close()
