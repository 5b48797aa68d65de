"""Runs on a Dask cluster. Each Dask thread holds a worker of ours, so the limits are those of a local run."""

import asyncio
import math
import pickle
import time
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

from orbitbench.benchmark.execution.dask_worker import Payload, dismiss, perform
from orbitbench.benchmark.execution.measuring import unanswered
from orbitbench.benchmark.execution.registrations import Registrations
from orbitbench.benchmark.runs import Run
from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.paths import is_file, user_path

CONNECT_S = 10


class DaskPool:
    def __init__(
        self,
        scheduler: str,
        registrations: Registrations,
        sources: Iterable[Path],
        say: Callable[[str], None],
    ) -> None:
        self.scheduler, self.say = scheduler, say
        self.client = _connect(scheduler)
        self.token = f"payload-{uuid4().hex}"
        payload = Payload(self.token, registrations, {path: path.read_bytes() for path in sources})
        # As a task rather than scattered data, so that it outlives the workers that hold it.
        self.payload = self.client.submit(pickle.loads, pickle.dumps(payload), key=self.token)
        self.threads, self.counted_at = -1, -math.inf

    def capacity(self) -> int:
        if time.monotonic() > self.counted_at + 2:
            try:
                threads = sum(self.client.nthreads().values())
            except Exception as error:
                raise self._gone(error) from error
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
            self.client.submit(perform, self.payload, pickle.dumps(run), pure=False).add_done_callback(
                pass_on
            )
        except Exception as error:
            raise self._gone(error) from error
        return answer

    def close(self) -> None:
        with suppress(Exception):
            self.client.cancel(self.payload)
            self.client.run(dismiss, self.token, on_error="ignore", callback_timeout=CONNECT_S)
        self.client.close()

    def _gone(self, error: BaseException) -> InputError:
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
    if in_file and not is_file(scheduler := str(user_path(scheduler))):
        raise InputError(
            f"{scheduler}: no such scheduler file. Start `dask scheduler --scheduler-file` first."
        )
    try:
        where = {"scheduler_file" if in_file else "address": scheduler}
        return Client(**where, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        cure = "Give the address that `dask scheduler` printed, as tcp://HOST:PORT."
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). {cure}") from None
