"""The process that watches one worker, and kills it with all its descendants when it must.

It runs no solver, so nothing can block it. Its input closes however the command ends, `kill -9` included,
and that is its signal to clean up.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from threading import Thread
from typing import IO, Any, NamedTuple

import psutil

from orbitbench.benchmark.workers.channel import messages, send, take_standard_pipes
from orbitbench.benchmark.workers.orphans import adopt_orphans

POLL_S = 0.05  # between looks at a busy worker
CENSUS_S = 1.0  # Listing descendants reads the whole process table, so it is done less often.
START_LIMIT_S = 300.0  # Python may start slowly from a network disk.
KILL_ROUNDS = 100  # A process may start another before it dies.
KILL_WAIT_S = 0.005
LAST_OUTPUT_WAIT_S = 0.2
KEPT_OUTPUT_BYTES = 1000
QUOTED_CHARACTERS = 300
PIPE_BYTES = 2**16
MEGABYTE = 2**20
KILLED_FROM_OUTSIDE = (-9, -15)  # the exit codes of SIGKILL, which Windows does not name, and of SIGTERM


@dataclass
class Activity:
    """What a busy worker is doing. The times are readings of `time.monotonic`."""

    name: str
    began: float
    deadline: float


class Loss(NamedTuple):
    """Why a worker is given up, as in `WorkerLost`."""

    cause: str
    detail: str = ""


class Watchdog:
    """Starts a worker, and stands between it and the command.

    Args:
        requests: The pipe from the command.
        memory_limit_mb: For the worker and its descendants together.
    """

    def __init__(self, requests: IO[bytes], memory_limit_mb: float) -> None:
        self.memory_limit_mb = memory_limit_mb
        self.worker = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", "orbitbench.benchmark.workers.serving"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        self.descendants = set(psutil.Process().children())
        self.counted_at = time.monotonic()
        self.last_output = b""
        self.events: SimpleQueue[tuple[Any, ...]] = SimpleQueue()
        self.unsent: SimpleQueue[bytes] = SimpleQueue()
        _start_thread(self._forward)
        _start_thread(self._relay, requests, "hung up")
        _start_thread(self._relay, self.worker.stdout, "silent")
        self.listener = _start_thread(self._keep_last_output, self.worker.stderr)

    def watch(self, answers: IO[bytes]) -> None:
        """Pass on requests and their answers, until the command hangs up or the worker is lost."""
        activity: Activity | None = None
        while True:
            try:
                event = self.events.get(timeout=POLL_S if activity else None)
            except Empty:
                event = ("quiet",)
            now = time.monotonic()
            match event:
                case ("hung up",):
                    return
                case ("call", request):
                    activity = Activity("starting", now, now + START_LIMIT_S)
                    self.last_output = b""
                    self.unsent.put(request)
                case ("begin", limit_s, name) if activity:
                    activity = Activity(name, now, now + limit_s)
                case ("extend", extra_s) if activity:
                    activity.deadline += extra_s
                case ("answer", answer):
                    activity = None
                    send(answers, "answer", answer)
                case _ if activity:
                    loss = self._find_loss(is_overdue=now > activity.deadline)
                    if loss:
                        send(answers, "lost", *loss, activity.name, now - activity.began)
                        return

    def kill_descendants(self) -> None:
        for _ in range(KILL_ROUNDS):
            self._count_descendants()
            if not self.descendants:
                break
            for process in self.descendants:
                with suppress(psutil.Error):
                    process.kill()
            time.sleep(KILL_WAIT_S)
        psutil.wait_procs(psutil.Process().children(), timeout=1)

    def _relay(self, pipe: IO[bytes], last_event: str) -> None:
        for message in messages(pipe):
            self.events.put(message)
        self.events.put((last_event,))

    def _keep_last_output(self, output: IO[bytes]) -> None:
        while chunk := os.read(output.fileno(), PIPE_BYTES):
            self.last_output = (self.last_output + chunk)[-KEPT_OUTPUT_BYTES:]

    def _forward(self) -> None:
        """In a thread of its own, since a worker that hangs takes no long request."""
        assert self.worker.stdin
        with suppress(OSError):
            while True:
                send(self.worker.stdin, self.unsent.get())

    def _find_loss(self, is_overdue: bool) -> Loss | None:
        """Why the worker must be given up; None while all is well."""
        exit_code = self.worker.poll()
        if exit_code is not None:
            cause = "killed" if exit_code in KILLED_FROM_OUTSIDE else "crash"
            return Loss(cause, self._describe_exit(exit_code))
        if self._memory_mb() > self.memory_limit_mb:
            return Loss("memory")
        return Loss("time") if is_overdue else None

    def _describe_exit(self, exit_code: int) -> str:
        """The signal or the exit status, and the last line that the worker printed."""
        signal_names = {-number: number.name for number in signal.Signals}
        ending = signal_names.get(exit_code, f"exit status {exit_code}")
        self.listener.join(LAST_OUTPUT_WAIT_S)
        lines = self.last_output.decode(errors="replace").strip().splitlines()
        if not lines:
            return ending
        return f"{ending}; last output: {lines[-1][-QUOTED_CHARACTERS:]}"

    def _memory_mb(self) -> float:
        if time.monotonic() > self.counted_at + CENSUS_S:
            self._count_descendants()
        resident_bytes = 0
        for process in self.descendants:
            with suppress(psutil.Error):
                resident_bytes += process.memory_info().rss
        return resident_bytes / MEGABYTE

    def _count_descendants(self) -> None:
        # Those seen before stay on the list: on macOS and Windows an orphan is no longer our descendant.
        present = psutil.Process().children(recursive=True)
        self.descendants = set(filter(_is_alive, self.descendants.union(present)))
        self.counted_at = time.monotonic()


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _start_thread(function: Callable[..., None], *arguments: Any) -> Thread:
    thread = Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


def main() -> None:
    requests, answers = take_standard_pipes()
    adopt_orphans()
    watchdog = Watchdog(requests, memory_limit_mb=float(sys.argv[1]))
    signal.signal(signal.SIGTERM, lambda *_: watchdog.events.put(("hung up",)))
    try:
        watchdog.watch(answers)
    finally:
        watchdog.kill_descendants()
        os._exit(0)  # an orderly exit would wait for the threads that are blocked on pipes


if __name__ == "__main__":
    main()
