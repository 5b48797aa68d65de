"""Runs native code that nothing can stop from within in a child process, which can be."""

import os
import signal
import sys
import warnings
from collections.abc import Callable
from multiprocessing import Pipe
from time import perf_counter
from typing import Any, TypeVar

T = TypeVar("T")
Report = Callable[[Any], object]
PATIENCE_S = 10.0


def in_child(work: Callable[[Report], T], on_report: Report, deadline: float) -> T | None:
    """The result of `work(report)`, or None if the deadline came first. Windows has no fork, and so no limit.

    A child that falls silent for long ends itself, so that it never outlives a parent that was killed.
    """
    if not hasattr(os, "fork"):
        return work(on_report)
    receiver, sender = Pipe(duplex=False)
    sys.stdout.flush()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # it uses no other thread
        child = os.fork()
    if not child:
        receiver.close()
        _serve(work, sender)
    sender.close()
    try:
        while (remaining_s := deadline - perf_counter()) > 0:
            if receiver.poll(min(remaining_s, 60.0)):
                kind, value = receiver.recv()
                if kind == "result":
                    return value
                if kind == "error":
                    raise RuntimeError(value)
                on_report(value)
        return None
    except EOFError:
        raise RuntimeError("the solver hung within an iteration, or crashed") from None
    finally:
        receiver.close()
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _serve(work: Callable[[Report], Any], sender: Any) -> None:
    last, longest_s = perf_counter(), 0.0

    def report(value: Any) -> None:
        nonlocal last, longest_s
        longest_s, last = max(longest_s, perf_counter() - last), perf_counter()
        signal.setitimer(signal.ITIMER_REAL, PATIENCE_S + 20 * longest_s)
        try:
            sender.send(("report", value))
        except OSError:
            os._exit(1)

    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        result = work(report)
        sys.stdout.flush()
        sender.send(("result", result))
    except Exception as error:
        sender.send(("error", str(error)))
    finally:
        os._exit(0)
