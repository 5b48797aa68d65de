"""Runs native code that nothing can stop from within in a child process, which can be."""

import ctypes
import faulthandler
import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from math import inf
from multiprocessing import Pipe
from time import perf_counter, process_time
from typing import Any, NoReturn, TypeVar

from orbitbench.solvers.support.progress import OutOfTime

T = TypeVar("T")
Report = Callable[[Any], object]
LONGEST_TIMER_S = 1e8  # what the system's timers take
LONGEST_POLL_S = 60.0  # a wait cannot be infinite
PAUSES = 20  # a child has hung if it is silent for this many times its longest pause
SPARE_S = 1.0  # a child ends itself this long after its parent should have ended it
PR_SET_PDEATHSIG = 1  # Linux's request for a signal at the parent's death


class Hung(Exception):
    """The child ended with no result."""


def in_child(work: Callable[[Report], T], on_report: Report, deadline: float, patience_s: float = inf) -> T:
    """Run `work(report)` in a child process. Windows has no fork, so there it runs here, with no limit.

    Args:
        work: May call `report` with anything that can be pickled.
        on_report: Gets each such value, in this process.
        deadline: The reading of `time.perf_counter` at which `OutOfTime` is raised.
        patience_s: `Hung` is raised if the child computes for so long, and `PAUSES` more, with no report.

    Returns:
        The result of `work`.
    """
    if not hasattr(os, "fork"):
        return work(on_report)
    receiver, sender = Pipe(duplex=False)
    sys.stdout.flush()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # it uses no other thread
        child = os.fork()
    if not child:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        faulthandler.disable()  # a crash here is not the end of the user's program
        receiver.close()
        _serve(work, sender, deadline, patience_s)
    sender.close()
    try:
        with suppress(EOFError):
            return _receive(receiver, on_report, deadline)
    finally:
        receiver.close()
        os.kill(child, signal.SIGKILL)
        _, status = os.waitpid(child, 0)
    raise Hung(_describe_end(os.waitstatus_to_exitcode(status)))


def _describe_end(exit_code: int) -> str:
    if exit_code >= 0:
        return f"the solver ended its process, with exit status {exit_code}"
    if -exit_code in (signal.SIGPROF, signal.SIGALRM):
        return "the solver hung within an iteration"
    return f"the solver crashed: {signal.strsignal(-exit_code)}"


def _receive(receiver: Any, on_report: Report, deadline: float) -> Any:
    while (remaining_s := deadline - perf_counter()) > 0:
        if not receiver.poll(min(remaining_s, LONGEST_POLL_S)):
            continue
        kind, value = receiver.recv()
        if kind == "result":
            return value
        if kind == "error":
            raise RuntimeError(value)
        on_report(value)
    raise OutOfTime


def _serve(work: Callable[[Report], Any], sender: Any, deadline: float, patience_s: float) -> NoReturn:
    """The child ends by itself too, so as not to outlive a parent that was killed."""
    last, longest_s = process_time(), 0.0

    def report(value: Any) -> None:
        nonlocal last, longest_s
        longest_s, last = max(longest_s, process_time() - last), process_time()
        signal.setitimer(signal.ITIMER_PROF, min(patience_s + PAUSES * longest_s, LONGEST_TIMER_S))
        try:
            sender.send(("report", value))
        except OSError:
            os._exit(1)

    try:
        if sys.platform == "linux":
            ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
        for alarm in (signal.SIGALRM, signal.SIGPROF):
            signal.signal(alarm, signal.SIG_DFL)
        signal.setitimer(
            signal.ITIMER_REAL, min(max(deadline - perf_counter(), 0) + SPARE_S, LONGEST_TIMER_S)
        )
        result = work(report)
        sys.stdout.flush()
        sender.send(("result", result))
    except Exception as error:
        sender.send(("error", str(error)))
    finally:
        os._exit(0)
