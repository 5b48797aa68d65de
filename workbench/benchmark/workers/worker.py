"""The command's handle on one worker process, which is started on demand and replaced when it is lost."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from threading import Lock
from typing import Any, Literal, TypeVar

from orbitbench.benchmark.workers.channel import messages, send
from orbitbench.modeling.errors import InputError, OrbitbenchError

Value = TypeVar("Value")

CLEAN_UP_S = 5  # for a watchdog to kill its worker, before it is killed itself
THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "RAYON_NUM_THREADS",
)


@dataclass
class WorkerLost(OrbitbenchError):
    """A call that never answered.

    Attributes:
        cause: `time`, `memory`, `crash`, or `killed` from outside.
        detail: For the last two, the signal or the error.
        activity: What the worker was doing, as it told `deadline.begin`.
        elapsed_s: For how long it had been doing that.
    """

    cause: str
    detail: str = ""
    activity: str = "working"
    elapsed_s: float = 0.0

    @property
    def status(self) -> Literal["limit", "failed"]:
        """The status of a run that ends so."""
        return "limit" if self.cause in ("time", "memory") else "failed"

    def __str__(self) -> str:
        if self.cause == "time":
            return (
                f"Stopped at the hard time limit, after {self.elapsed_s:.1f} s of {self.activity}: "
                "raise time_limit_s or grace_s if it was not hung."
            )
        if self.cause == "memory":
            return f"Stopped at the memory limit while {self.activity}: raise memory_limit_mb."
        verb = "was killed" if self.cause == "killed" else "crashed"
        return f"The worker {verb} while {self.activity} ({self.detail})."


class Worker:
    """Makes one call at a time. `close` may come from another thread, and ends a call in progress."""

    def __init__(self, memory_limit_mb: float) -> None:
        self.memory_limit_mb = memory_limit_mb
        self._watchdog: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = Lock()

    def call(self, function: Callable[..., Value], *arguments: Any) -> Value:
        """The function's value in the worker. Raises its `InputError`, or `WorkerLost`."""
        request = pickle.dumps(partial(function, *arguments))
        is_reused = self._watchdog is not None
        try:
            return self._exchange(request)
        except WorkerLost as lost:
            # What earlier calls left behind, or a signal from outside, is not this call's fault.
            is_inherited = is_reused and (lost.cause == "memory" or lost.activity == "starting")
            if not (is_inherited or lost.cause == "killed"):
                raise
        return self._exchange(request)

    def close(self) -> None:
        """End the process, and refuse further calls."""
        self._closed = True
        self.retire()

    def _exchange(self, request: bytes) -> Any:
        watchdog = self._ensure_watchdog()
        assert watchdog.stdin and watchdog.stdout
        reply: tuple[Any, ...] = ("lost", "killed", "its watchdog is gone")
        with suppress(OSError, ValueError):
            send(watchdog.stdin, "call", request)
            reply = next(messages(watchdog.stdout), reply)
        event, *content = reply
        if event == "lost":
            self.retire()
            raise WorkerLost(*content)
        ending, value = pickle.loads(*content)
        if ending == "mistake":
            raise InputError(value)
        if ending != "value":
            self.retire()
            raise WorkerLost(ending, value)
        return value

    def _ensure_watchdog(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed:
                raise OrbitbenchError("The worker is closed.")
            if self._watchdog is None:
                self._watchdog = _start_watchdog(self.memory_limit_mb)
            return self._watchdog

    def retire(self) -> None:
        """End the process and all that it started. The next call gets a fresh one."""
        with self._lock:
            watchdog, self._watchdog = self._watchdog, None
            if watchdog is None:
                return
            assert watchdog.stdin and watchdog.stdout
            with suppress(OSError):
                watchdog.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                watchdog.wait(CLEAN_UP_S)
            if sys.platform != "win32":
                with suppress(OSError):
                    os.killpg(watchdog.pid, signal.SIGKILL)  # whatever a watchdog that was killed left behind
            watchdog.kill()
            watchdog.wait()
            watchdog.stdout.close()


def _start_watchdog(memory_limit_mb: float) -> "subprocess.Popen[bytes]":
    """Its worker has one thread, this process's import path, and the same hashes every time."""
    environment = {
        **os.environ,
        **dict.fromkeys(THREAD_SETTINGS, "1"),
        "PYTHONPATH": os.pathsep.join(str(folder or os.curdir) for folder in sys.path),
        "PYTHONHASHSEED": "0",
        "MPLBACKEND": "agg",
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "orbitbench.benchmark.workers.watchdog", str(memory_limit_mb)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        # Ctrl-C is for the command alone: it must not turn runs into failed rows.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
