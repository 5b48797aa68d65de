"""Ctrl-C for libraries that catch it in a callback and carry on, or report it as their own failure."""

import _signal as signal  # type: ignore[import-not-found]  # `signal` adds 0.1 ms a solve, to name handlers
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_pressed = threading.Event()


def interrupted() -> bool:
    """Whether Ctrl-C was pressed during the solve in progress."""
    return _pressed.is_set()


@contextmanager
def interruptible() -> Iterator[None]:
    """Raises KeyboardInterrupt at the end if Ctrl-C was pressed within, whoever caught it."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    signal.signal(signal.SIGINT, _note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if interrupted():
            _pressed.clear()
            raise KeyboardInterrupt from None


def _note(number: int, frame: FrameType | None) -> None:
    _pressed.set()
    raise KeyboardInterrupt
