"""The one clock of a run's timings and time limit. It stands still while numba compiles or loads a kernel."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from threading import RLock
from time import perf_counter

# How long the clock has stood still in all, up to the end of the last pause.
paused_s = 0.0

# Each is told None when the clock stops, and the length of the pause when it goes on.
observers: list[Callable[[float | None], None]] = []

_lock = RLock()
_open_pauses = 0
_paused_at = 0.0


def now() -> float:
    """Seconds since some fixed moment, without the pauses."""
    notice_numba()
    with _lock:
        reading = _paused_at if _open_pauses else perf_counter()
        return reading - paused_s


def is_paused() -> bool:
    return _open_pauses > 0


def pause() -> None:
    """Stop the clock until the matching `resume`. Pauses may nest."""
    global _open_pauses, _paused_at
    with _lock:
        _open_pauses += 1
        if _open_pauses == 1:
            _paused_at = perf_counter()
            for observer in observers:
                observer(None)


def resume() -> None:
    """End the innermost pause, if there is one."""
    global _open_pauses, paused_s
    with _lock:
        if _open_pauses == 1:
            length_s = perf_counter() - _paused_at
            paused_s += length_s
            for observer in observers:
                observer(length_s)
        _open_pauses = max(_open_pauses - 1, 0)


@contextmanager
def paused() -> Iterator[None]:
    """Stop the clock for a block."""
    pause()
    try:
        yield
    finally:
        resume()


def notice_numba() -> None:
    """Pause for numba's compiler from now on, if numba is loaded. It is too slow to import for this alone."""
    if hasattr(sys.modules.get("numba"), "njit"):
        _listen_to_numba()


@cache
def _listen_to_numba() -> None:
    from numba.core import event

    class CompilerListener(event.Listener):
        def on_start(self, _: object) -> None:
            pause()

        def on_end(self, _: object) -> None:
            resume()

    event.register("numba:compiler_lock", CompilerListener())
