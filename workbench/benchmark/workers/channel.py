"""Messages between our own processes, over pipes that no other code knows of."""

import os
import pickle
from collections.abc import Iterator
from typing import IO, Any


def send(pipe: IO[bytes], *message: Any) -> None:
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
    """Keep standard input and output for messages. From now on, what is printed goes to standard error."""
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return incoming, outgoing
