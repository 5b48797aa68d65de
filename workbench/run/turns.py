"""Runs on several threads take turns.

They share a model's compiled functions and buffers, the process's streams, and libraries that were never
meant to run twice at once.
"""

import os
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

POLL_S = 0.02  # how soon a waiting thread sees that the one before it waits too
WAITING_MODULES = ("threading", "concurrent.", "queue", "multiprocessing.")

_holders: list[int] = []  # the threads whose runs are under way; only the last one may work
_changed = threading.Condition()


@contextmanager
def turn() -> Iterator[None]:
    """Wait until no other thread is working on a run. Also a decorator."""
    me = threading.get_ident()
    with _changed:
        while _holders and _holders[-1] != me and not _waits_for_a_thread(_holders[-1]):
            _changed.wait(POLL_S)
        _holders.append(me)
    try:
        yield
    finally:
        with _changed:
            del _holders[len(_holders) - 1 - _holders[::-1].index(me)]
            _changed.notify_all()


def _waits_for_a_thread(holder: int) -> bool:
    """Whether a user's black box or plug-in waits, perhaps for the very thread that asks, to solve a part."""
    innermost = sys._current_frames().get(holder)
    if innermost is None:
        return True
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(innermost)]
    is_waiting = modules[0] == "threading" and innermost.f_code.co_name.strip("_").startswith(
        ("wait", "join")
    )
    waiter = next((module for module in modules if not module.startswith(WAITING_MODULES)), "")
    return is_waiting and not waiter.startswith(("pyomo.", "orbitbench."))  # those wait for their own threads


def _start_afresh() -> None:
    """A forked child has only the thread that forked."""
    global _changed
    _changed = threading.Condition()
    _holders[:] = [holder for holder in _holders if holder == threading.get_ident()]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
