"""Collects what a library prints, through Python's streams or straight to the process's own."""

import ctypes
import io
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stderr, redirect_stdout

_ONE_THREAD = threading.RLock()  # two at once would restore each other's streams


@contextmanager
def captured() -> Iterator[io.StringIO]:
    """Collect all that the block prints. The text is complete once the block has ended."""
    text = io.StringIO()
    with _ONE_THREAD, tempfile.TemporaryFile() as file:
        _flush()
        saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
        try:
            for descriptor in saved:
                os.dup2(file.fileno(), descriptor)
            with redirect_stdout(text), redirect_stderr(text):
                yield text
        finally:
            _flush()
            for descriptor, original in saved.items():
                os.dup2(original, descriptor)
                os.close(original)
            file.seek(0)
            text.write(file.read().decode(errors="replace"))


def silenced(verbose: bool) -> AbstractContextManager[object]:
    """Discard all that the block prints, unless the run is verbose."""
    return nullcontext() if verbose else captured()


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
