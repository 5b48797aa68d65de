"""Runs native code that nothing can stop from within in a child process, which can be."""

import ctypes
import os
import signal
import sys
import warnings
from collections.abc import Callable
from math import inf
from multiprocessing import Pipe
from time import perf_counter, process_time
from typing import Any, NoReturn, TypeVar

from orbitbench.solvers.support.progress import OutOfTime

T = TypeVar("T")
Report = Callable[[Any], object]
LONGEST_TIMER_S = 1e8
PR_SET_PDEATHSIG = 1
HUNG = "the solver hung within an iteration, or crashed"


class Hung(Exception):
    """The child ended with no result."""


def in_child(work: Callable[[Report], T], on_report: Report, deadline: float, patience_s: float = inf) -> T:
    """The result of `work(report)`. Windows has no fork, so there it runs in this process, with no limit.

    The child has hung if it computes for `patience_s`, and for 20 times its longest pause, with no report.
    """
    if not hasattr(os, "fork"):
        return work(on_report)
    receiver, sender = Pipe(duplex=False)
    sys.stdout.flush()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # it uses no other thread
        child = os.fork()
    if not child:
        receiver.close()
        _serve(work, sender, deadline, patience_s)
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
        raise OutOfTime
    except EOFError:
        raise Hung(HUNG) from None
    finally:
        receiver.close()
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _serve(work: Callable[[Report], Any], sender: Any, deadline: float, patience_s: float) -> NoReturn:
    """The child ends by itself too, so as not to outlive a parent that was killed."""
    last, longest_s = process_time(), 0.0

    def report(value: Any) -> None:
        nonlocal last, longest_s
        longest_s, last = max(longest_s, process_time() - last), process_time()
        signal.setitimer(signal.ITIMER_PROF, min(patience_s + 20 * longest_s, LONGEST_TIMER_S))
        try:
            sender.send(("report", value))
        except OSError:
            os._exit(1)

    try:
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for alarm in (signal.SIGALRM, signal.SIGPROF):
            signal.signal(alarm, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_REAL, min(max(deadline - perf_counter(), 0) + 1, LONGEST_TIMER_S))
        result = work(report)
        sys.stdout.flush()
        sender.send(("result", result))
    except Exception as error:
        sender.send(("error", str(error)))
    finally:
        os._exit(0)
