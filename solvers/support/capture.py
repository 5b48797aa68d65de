"""Collects what a library prints, through Python's streams or straight to the process's own."""

import ctypes
import io
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import Any


@contextmanager
def captured() -> Iterator[io.StringIO]:
    """Collect what the block prints, and nothing that other threads do. It is complete after the block."""
    text = io.StringIO()
    with ExitStack() as stack:
        originals = stack.enter_context(_descriptors_into(text)) if _has_process_to_itself() else {}
        stack.enter_context(diverted(text, originals))
        yield text


def silenced(verbose: bool) -> AbstractContextManager[object]:
    """Discard all that the block prints, unless the run is verbose."""
    return nullcontext() if verbose else captured()


@contextmanager
def diverted(target: Any, originals: dict[int, int] | None = None) -> Iterator[None]:
    """Send to `target` what this thread prints through Python's streams.

    `originals` has, for each descriptor that is redirected, a copy that still leads where it led.
    """
    streams = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = (_ByThread(target, stream, originals or {}) for stream in streams)
    try:
        yield
    finally:
        sys.stdout, sys.stderr = streams


class _ByThread:
    """A stream that writes to `target` for the thread that made it, and to `stream` for all others."""

    def __init__(self, target: Any, stream: Any, originals: dict[int, int]) -> None:
        self._owner = threading.get_ident()
        self._target, self._stream, self._originals = target, stream, originals

    def write(self, text: str) -> int:
        if threading.get_ident() == self._owner:
            return self._target.write(text)
        with suppress(KeyError, OSError, ValueError, AttributeError):  # unless its descriptor is redirected
            os.write(self._originals[self._stream.fileno()], text.encode(errors="backslashreplace"))
            return len(text)
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._target if threading.get_ident() == self._owner else self._stream, name)


def _has_process_to_itself() -> bool:
    """Whether no other thread of the user's may be writing. Those of a notebook's kernel are daemons."""
    me = threading.current_thread()
    return all(thread is me or thread.daemon for thread in threading.enumerate())


@contextmanager
def _descriptors_into(text: io.StringIO) -> Iterator[dict[int, int]]:
    """Collect what is written to descriptors 1 and 2. Gives a copy of each as it was."""
    with tempfile.TemporaryFile() as file:
        _flush()
        originals = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
        try:
            for descriptor in originals:
                os.dup2(file.fileno(), descriptor)
            yield originals
        finally:
            _flush()
            for descriptor in list(originals):
                os.dup2(originals[descriptor], descriptor)
                os.close(originals.pop(descriptor))
            file.seek(0)
            text.write(file.read().decode(errors="replace"))


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
