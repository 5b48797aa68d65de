"""Runs on several threads take turns.

They share a model's compiled functions and buffers, the process's streams, and libraries that were never
meant to run twice at once.
"""

import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

POLL_S = 0.05  # a run that is in the same wait after this long may be waiting for the thread that asks
LIBRARY_THREADS = ("orbitbench", "Reader)")  # in the names of those that HiGHS and Pyomo work on

_holders: list[int] = []  # the threads whose runs are under way; only the last one may work
_changed = threading.Condition()


@contextmanager
def turn() -> Iterator[None]:
    """Wait until no other thread is working on a run. Also a decorator."""
    me = threading.get_ident()
    with _changed:
        while _holders and _holders[-1] != me:
            holder = _holders[-1]
            wait = _wait_of(holder)
            has_changed = _changed.wait(POLL_S)
            is_same_holder = not has_changed and _holders[-1:] == [holder]
            if is_same_holder and wait is not None and wait is _wait_of(holder):
                break  # a user's black box or plug-in has handed a part of its work to other threads
        _holders.append(me)
    try:
        yield
    finally:
        with _changed:
            del _holders[len(_holders) - 1 - _holders[::-1].index(me)]
            _changed.notify_all()


def _wait_of(holder: int) -> FrameType | None:
    """The frame in which a thread waits for another; None if it works, or waits for a library's thread."""
    if any(mark in thread.name for thread in threading.enumerate() for mark in LIBRARY_THREADS):
        return None
    # Python 3.11 can neither collect garbage within this call nor safely follow a running thread's `f_back`.
    was_collecting = gc.isenabled()
    gc.disable()
    frame = sys._current_frames().get(holder)
    if was_collecting:
        gc.enable()
    if frame is None or frame.f_code.co_filename != threading.__file__:
        return None
    return frame if frame.f_code.co_name.strip("_").startswith(("wait", "join")) else None


def _start_afresh() -> None:
    """A forked child has only the thread that forked."""
    global _changed
    _changed = threading.Condition()
    _holders[:] = [holder for holder in _holders if holder == threading.get_ident()]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
