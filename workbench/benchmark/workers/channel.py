"""Messages between our own processes, over pipes that no other code knows of."""

import os
import pickle
from collections.abc import Iterator
from typing import IO, Any

STDIN, STDOUT, STDERR = 0, 1, 2


def send(pipe: IO[bytes], *message: Any) -> None:
    """Write one message, which `messages` reads as a tuple."""
    pipe.write(pickle.dumps(message))
    pipe.flush()


def messages(pipe: IO[bytes]) -> Iterator[tuple[Any, ...]]:
    """Each message as it comes, until the other end closes or dies."""
    while True:
        try:
            yield pickle.load(pipe)
        except (EOFError, OSError, pickle.UnpicklingError):
            return


def take_standard_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Keep standard input and output for messages. From now on, what is printed goes to standard error.

    Returns:
        The incoming pipe and the outgoing one.
    """
    incoming = os.fdopen(os.dup(STDIN), "rb")
    outgoing = os.fdopen(os.dup(STDOUT), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), STDIN)
    os.dup2(STDERR, STDOUT)
    return incoming, outgoing
