"""The process that watches one worker, and kills it with all its children when it must.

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
from queue import Empty, SimpleQueue
from threading import Thread
from typing import IO, Any

import psutil

from orbitbench.benchmark.workers.channel import messages, send, take_standard_pipes
from orbitbench.benchmark.workers.orphans import adopt_orphans

POLL_S = 0.05
CENSUS_S = 1.0  # Listing children reads the whole process table, so it is done less often.
START_S = 300.0


class Watchdog:
    def __init__(self, requests: IO[bytes], memory_limit_mb: float) -> None:
        self.memory_limit_mb = memory_limit_mb
        self.worker = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", "orbitbench.benchmark.workers.serving"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        self.family = set(psutil.Process().children())
        self.counted_at = time.monotonic()
        self.last_output = b""
        self.events: SimpleQueue[tuple[Any, ...]] = SimpleQueue()
        in_background(self.relay, requests, "hung up")
        in_background(self.relay, self.worker.stdout, "silent")
        self.listener = in_background(self.listen, self.worker.stderr)

    def relay(self, pipe: IO[bytes], ending: str) -> None:
        for message in messages(pipe):
            self.events.put(message)
        self.events.put((ending,))

    def listen(self, output: IO[bytes]) -> None:
        while chunk := os.read(output.fileno(), 65536):
            self.last_output = (self.last_output + chunk)[-1000:]

    def forward(self, request: bytes) -> None:
        assert self.worker.stdin
        with suppress(OSError):
            send(self.worker.stdin, request)

    def watch(self, answers: IO[bytes]) -> None:
        """Pass on requests and their answers, until the command hangs up or the worker is lost."""
        busy, began, deadline, activity = False, 0.0, 0.0, ""
        while True:
            try:
                kind, *content = self.events.get(timeout=POLL_S if busy else None)
            except Empty:
                kind = "quiet"
            now = time.monotonic()
            if kind == "hung up":
                return
            if kind == "call":
                busy, began, deadline, activity = True, now, now + START_S, "starting"
                self.last_output = b""
                in_background(self.forward, *content)
            elif kind == "begin":
                began, deadline, activity = now, now + content[0], content[1]
            elif kind == "extend":
                deadline += content[0]
            elif kind == "answer":
                busy = False
                send(answers, "answer", *content)
            elif busy and (loss := self.loss(now > deadline)):
                send(answers, "lost", *loss, activity, now - began)
                return

    def loss(self, overdue: bool) -> tuple[str, str] | None:
        """Why the worker must be given up, as a cause and its detail; None while all is well."""
        if (code := self.worker.poll()) is not None:
            self.listener.join(0.2)
            return "killed" if code in (-9, -15) else "crash", self.obituary(code)
        if self.memory_mb() > self.memory_limit_mb:
            return "memory", ""
        return ("time", "") if overdue else None

    def obituary(self, code: int) -> str:
        names = {-number: number.name for number in signal.Signals}
        lines = self.last_output.decode(errors="replace").strip().splitlines()
        return names.get(code, f"exit status {code}") + (
            f"; last output: {lines[-1][-300:]}" if lines else ""
        )

    def memory_mb(self) -> float:
        if time.monotonic() > self.counted_at + CENSUS_S:
            self.count_family()
        total = 0
        for process in self.family:
            with suppress(psutil.Error):
                total += process.memory_info().rss
        return total / 2**20

    def count_family(self) -> None:
        """Those seen before stay on the list: on macOS and Windows an orphan is no longer our descendant."""
        self.family = set(filter(is_alive, self.family.union(psutil.Process().children(recursive=True))))
        self.counted_at = time.monotonic()

    def kill_family(self) -> None:
        for _ in range(100):
            self.count_family()
            if not self.family:
                break
            for process in self.family:
                with suppress(psutil.Error):
                    process.kill()
            time.sleep(0.005)
        psutil.wait_procs(psutil.Process().children(), timeout=1)


def is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def in_background(function: Callable[..., None], *arguments: Any) -> Thread:
    thread = Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


def main() -> None:
    requests, answers = take_standard_pipes()
    adopt_orphans()
    watchdog = Watchdog(requests, float(sys.argv[1]))
    signal.signal(signal.SIGTERM, lambda *_: watchdog.events.put(("hung up",)))
    try:
        watchdog.watch(answers)
    finally:
        watchdog.kill_family()
        os._exit(0)  # an orderly exit would wait for the threads that are blocked on pipes


if __name__ == "__main__":
    main()
