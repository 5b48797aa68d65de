"""Runs in the peers' environment: calls the functions that arrive on standard input, and times them.

The value of one that runs out of time is None.
"""

import os
import pickle
import sys
from pkgutil import resolve_name
from time import process_time

if __name__ == "__main__":
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # solvers print
    while sys.stdin.buffer.peek(1):
        name, arguments = pickle.load(sys.stdin.buffer)
        function = resolve_name(name)
        start = process_time()
        try:
            value = function(*arguments)
        except TimeoutError:
            value = None
        except Exception as error:
            value = RuntimeError(f"{name}: {type(error).__name__}: {error}")
        pickle.dump((process_time() - start, value), answers)
        answers.flush()
