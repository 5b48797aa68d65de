"""On a Dask worker: one command's files and worker processes."""

import pickle
import shutil
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from threading import RLock, Thread
from typing import Any

from orbitbench.benchmark.execution.measuring import run_in_worker
from orbitbench.benchmark.execution.registrations import Registrations
from orbitbench.benchmark.runs import Run
from orbitbench.benchmark.workers.worker import Worker

ABANDONED_POLL_S = 1


@dataclass(frozen=True)
class Payload:
    """What goes once to each Dask worker, under the key `token`."""

    token: str
    registrations: Registrations
    files: Mapping[Path, bytes]


class Workspace:
    """A copy of the user's files under `mirror`, and the workers that run in it."""

    def __init__(self, payload: Payload) -> None:
        from distributed import get_worker

        host = get_worker()
        self.mirror = Path(tempfile.mkdtemp(prefix="orbitbench-", dir=host.local_directory))
        self.registrations = replace(payload.registrations, mirror=self.mirror)
        self.registrations.local(self.registrations.folder).mkdir(parents=True, exist_ok=True)
        for path, content in payload.files.items():
            copy = self.registrations.local(path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
        self.idle: list[Worker] = []
        self.busy: set[Worker] = set()
        Thread(target=_dismiss_when_abandoned, args=(payload.token, host), daemon=True).start()

    def close(self) -> None:
        for worker in [*self.idle, *self.busy]:
            worker.close()
        shutil.rmtree(self.mirror, ignore_errors=True)


_workspaces: dict[str, Workspace] = {}
_lock = RLock()


def perform(payload: Payload, pickled_run: bytes) -> str:
    """The Dask task of one run. Returns its result as JSON text."""
    run: Run = pickle.loads(pickled_run)
    with _lock:
        if payload.token not in _workspaces:
            _workspaces[payload.token] = Workspace(payload)
        workspace = _workspaces[payload.token]
        worker = workspace.idle.pop() if workspace.idle else Worker(run.limits.memory_mb)
        workspace.busy.add(worker)
    try:
        return run_in_worker(worker, workspace.registrations, run)
    finally:
        with _lock:
            workspace.busy.remove(worker)
            workspace.idle.append(worker)


def dismiss(token: str) -> None:
    """End a command's workers, and delete its files."""
    with _lock:
        if workspace := _workspaces.pop(token, None):
            workspace.close()


def _dismiss_when_abandoned(token: str, host: Any) -> None:
    """A command that was killed cannot say that it is done, but Dask then takes its payload away."""
    while True:
        time.sleep(ABANDONED_POLL_S)
        with _lock:
            if token not in host.data:
                dismiss(token)
                return
