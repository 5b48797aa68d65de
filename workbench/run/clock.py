"""The one clock of a run's timings and time limit. It stands still while numba compiles or loads a kernel."""

import sys
from collections.abc import Callable
from functools import cache
from threading import RLock
from time import perf_counter

_lock = RLock()
_pauses = 0
_paused_at = 0.0
paused_s = 0.0

# Told None when the clock stops, and the length of the pause when it goes on.
observers: list[Callable[[float | None], None]] = []


def now() -> float:
    notice_numba()
    with _lock:
        return (_paused_at if _pauses else perf_counter()) - paused_s


def pause() -> None:
    """Stop the clock until the matching `resume`. Pauses may nest."""
    global _pauses, _paused_at
    with _lock:
        _pauses += 1
        if _pauses == 1:
            _paused_at = perf_counter()
            for observer in observers:
                observer(None)


def resume() -> None:
    global _pauses, paused_s
    with _lock:
        if _pauses == 1:
            paused_s += (length := perf_counter() - _paused_at)
            for observer in observers:
                observer(length)
        _pauses = max(_pauses - 1, 0)


def notice_numba() -> None:
    """numba is slow to import, so we listen to it only once something else has."""
    if hasattr(sys.modules.get("numba"), "njit"):
        _listen_to_numba()


@cache
def _listen_to_numba() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            pause()

        def on_end(self, _: object) -> None:
            resume()

    event.register("numba:compiler_lock", Listener())
