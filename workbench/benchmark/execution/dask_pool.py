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
from orbitbench.benchmark.execution.measuring import result_without_answer
from orbitbench.benchmark.execution.registrations import Registrations
from orbitbench.benchmark.runs import Run
from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.paths import is_file, user_path

CONNECT_S = 10
RECOUNT_S = 2  # between questions to the scheduler about its threads
# More runs wait than can be made at once, which lets an adaptive cluster grow.
BACKLOG_A_THREAD = 3
LEAST_BACKLOG = 32


class DaskPool:
    """A `Pool` on a cluster.

    Args:
        scheduler: Its address, or its scheduler file.
        registrations: The user's plug-ins.
        sources: The user's files, which are sent along.
        say: Tells the user that the cluster has no workers.
    """

    def __init__(
        self,
        scheduler: str,
        registrations: Registrations,
        sources: Iterable[Path],
        say: Callable[[str], None],
    ) -> None:
        self.scheduler = scheduler
        self.say = say
        self.client = _connect(scheduler)
        self.token = f"payload-{uuid4().hex}"
        payload = Payload(self.token, registrations, {path: path.read_bytes() for path in sources})
        # As a task rather than scattered data, so that it outlives the workers that hold it.
        self.payload = self.client.submit(pickle.loads, pickle.dumps(payload), key=self.token)
        self.threads: int | None = None
        self.counted_at = -math.inf

    def capacity(self) -> int:
        if time.monotonic() > self.counted_at + RECOUNT_S:
            try:
                threads = sum(self.client.nthreads().values())
            except Exception as error:
                raise self._explain_loss(error) from error
            if threads == 0 and self.threads != 0:
                self.say(f"Waiting for Dask workers to join {self.scheduler}.")
            self.threads, self.counted_at = threads, time.monotonic()
        return max(BACKLOG_A_THREAD * (self.threads or 0), LEAST_BACKLOG)

    def submit(self, run: Run) -> Future[str]:
        from distributed import KilledWorker

        answer: Future[str] = Future()

        def pass_on(task: Any) -> None:
            try:
                answer.set_result(task.result())
            except KilledWorker:
                message = "Each Dask worker that took this run died."
                answer.set_result(result_without_answer(run, "failed", message))
            except InputError as error:
                answer.set_exception(error)
            except (Exception, CancelledError, asyncio.CancelledError) as error:
                answer.set_exception(self._explain_loss(error))

        try:
            # Dask would search a dataclass for tasks, and copy it.
            task = self.client.submit(perform, self.payload, pickle.dumps(run), pure=False)
            task.add_done_callback(pass_on)
        except Exception as error:
            raise self._explain_loss(error) from error
        return answer

    def close(self) -> None:
        with suppress(Exception):
            self.client.cancel(self.payload)
            self.client.run(dismiss, self.token, on_error="ignore", callback_timeout=CONNECT_S)
        self.client.close()

    def _explain_loss(self, error: BaseException) -> InputError:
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
    if in_file:
        scheduler = str(user_path(scheduler))
        if not is_file(scheduler):
            cure = "Start `dask scheduler --scheduler-file` first."
            raise InputError(f"{scheduler}: no such scheduler file. {cure}")
    try:
        where = {"scheduler_file" if in_file else "address": scheduler}
        return Client(**where, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        cure = "Give the address that `dask scheduler` printed, as tcp://HOST:PORT."
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). {cure}") from None
