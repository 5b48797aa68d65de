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

from orbitbench.benchmark.execution.additions import Additions
from orbitbench.benchmark.execution.measuring import attempt
from orbitbench.benchmark.runs import Run
from orbitbench.benchmark.workers.worker import Worker


@dataclass(frozen=True)
class Luggage:
    """What goes once to each Dask worker, under the key `token`."""

    token: str
    additions: Additions
    files: Mapping[Path, bytes]


class Station:
    def __init__(self, luggage: Luggage) -> None:
        from distributed import get_worker

        host = get_worker()
        self.mirror = Path(tempfile.mkdtemp(prefix="orbitbench-", dir=host.local_directory))
        self.additions = replace(luggage.additions, mirror=self.mirror)
        self.additions.local(self.additions.folder).mkdir(parents=True, exist_ok=True)
        for path, content in luggage.files.items():
            self.additions.local(path).parent.mkdir(parents=True, exist_ok=True)
            self.additions.local(path).write_bytes(content)
        self.idle: list[Worker] = []
        self.busy: set[Worker] = set()
        Thread(target=_dismiss_when_abandoned, args=(luggage.token, host), daemon=True).start()

    def close(self) -> None:
        for worker in [*self.idle, *self.busy]:
            worker.close()
        shutil.rmtree(self.mirror, ignore_errors=True)


_stations: dict[str, Station] = {}
_lock = RLock()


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


def dismiss(token: str) -> None:
    with _lock:
        if station := _stations.pop(token, None):
            station.close()


def _dismiss_when_abandoned(token: str, host: Any) -> None:
    """A command that was killed cannot say that it is done, but Dask then takes its luggage away."""
    while True:
        time.sleep(1)
        with _lock:
            if token not in host.data:
                dismiss(token)
                return
